"""Opening a file as tables, one for each log in it. Its content decides the format, never its extension."""

import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.formats import columnar, instruments, matlab
from socft.logs.formats.columns import NotALog, required_count
from socft.logs.formats.delimited import text_table
from socft.logs.formats.encoding import detect_encoding
from socft.logs.formats.files import File
from socft.logs.formats.table import Table
from socft.logs.formats.workbook import check_extents, workbook_tables
from socft.logs.naming import may_be_log, natural

_REFUSED = {
    b"BIO-LOGIC MODULAR FILE": "a BioLogic binary (.mpr). Export it as text (.mpt) from EC-Lab or BT-Lab",
    b"\x00\x01\x00\x00Standard": "an Access database, such as an Arbin .res. Export it as .xlsx or .csv",
    b"\x89HDF": "an HDF5 file. Export its table as CSV or parquet",
    b"SQLite format": "an SQLite database. Export its table as CSV or parquet",
    b"version https://git-lfs": "a Git LFS pointer, not the log. Run `git lfs pull`",
}
_COSTLY = (b"NEWARE", b"MATLAB")


def open_tables(file: File, choices: Mapping[str, str]) -> list[Table]:
    limits.check_size(file.name, file.size, limits.TEXT_BYTES)
    with file.opened() as stream:
        head = stream.read(limits.PREAMBLE_BYTES)
    for magic, reason in _REFUSED.items():
        if head.startswith(magic):
            raise LogError(f"{file.name} is {reason}.")
    reader = next((reader for magic, reader in _BINARY.items() if head.startswith(magic)), None)
    tables = reader(file, choices) if reader else _or_without_current(partial(_text, file, head), choices)
    return [replace(table, path=table.path or file.path) for table in tables]


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one message."""
    try:
        yield
    except LogError:
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise LogError(f"{name} cannot be read: {error.strerror}.") from error
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile) as error:
        raise LogError(f"{name} is damaged or cut short ({error}). Copy or export it again.") from error
    except (Exception, pl.exceptions.PanicException) as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise LogError(f"{name} cannot be read ({cause}). Copy or export it again.") from error


def holds_log(path: Path, choices: Mapping[str, str]) -> bool:
    """False for a file that is plainly something else. A damaged log counts, so that it is reported."""
    try:
        with explained(path.name):
            file = File.at(path)
            with file.opened() as stream:
                return stream.read(8).startswith(_COSTLY) or bool(_logs_in(file, choices))
    except LogError as error:
        return not isinstance(error, NotALog)


def _logs_in(file: File, choices: Mapping[str, str]) -> list[Table]:
    with suppress(NotALog), explained(file.name):
        return [table for table in open_tables(file, choices) if required_count(table.header, choices) > 1]
    return []


def _or_without_current(
    read: Callable[[Mapping[str, str]], list[Table]], choices: Mapping[str, str]
) -> list[Table]:
    """A header with a charge or a power for its current is looked for only where no other is found."""
    try:
        return read(choices)
    except LogError:
        if "current" not in choices:
            with suppress(LogError):
                return read({**choices, "current": "none"})
        raise


def _text(file: File, head: bytes, choices: Mapping[str, str]) -> list[Table]:
    if head[257:262] == b"ustar":
        raise NotALog(f"{file.name} is a tar archive. Unpack it and give the folder.")
    encoding = detect_encoding(head)
    if encoding is None:
        raise NotALog(f"{file.name} is a binary file of a kind that socft cannot read. Export it as CSV.")
    bare_returns = head.count(b"\r") > 2 * head.count(b"\n")
    return [text_table(file.name, file.opened, encoding, bare_returns, choices)]


def _workbook(file: File, choices: Mapping[str, str]) -> list[Table]:
    return _or_without_current(partial(workbook_tables, file.name, file.content()), choices)


def _zip(file: File, choices: Mapping[str, str]) -> list[Table]:
    # One open archive serves all its members, and is closed with the last of their tables.
    archive = zipfile.ZipFile(file.source())
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_unpacked(file.name, file.size, unpacked, limits.TEXT_BYTES)
    names = archive.namelist()
    is_workbook = any(name.startswith("xl/") or name == "content.xml" for name in names)
    if not is_workbook and "data.ndc" not in names:
        return _members(file, archive, choices)
    with archive:
        limits.check_size(f"{file.name}, unpacked,", unpacked, limits.BINARY_BYTES)
        check_extents(file.name, archive)
    return _workbook(file, choices) if is_workbook else instruments.neware_tables(file, choices, ".ndax")


def _members(file: File, archive: zipfile.ZipFile, choices: Mapping[str, str]) -> list[Table]:
    """An archive is read as a folder is."""
    if file.is_member:
        raise LogError(
            f"{file.name} is an archive inside an archive. Unpack the outer one and give the folder."
        )
    members = [each for each in archive.infolist() if not each.is_dir() and may_be_log(each.filename)]
    if len(members) > limits.FOLDER_FILES:
        raise LogError(f"{file.name} holds more than the limit of {limits.FOLDER_FILES:,} files.")
    if any(member.flag_bits & 1 for member in members):
        raise LogError(f"{file.name} has a password. Unpack it and give the folder.")
    tables, others = [], []
    for member in sorted(members, key=lambda member: natural(member.filename)):
        inside = PurePosixPath(member.filename.lstrip("/"))
        raw = partial(_member_stream, archive, member)
        found = _logs_in(File(file.path / inside, member.compress_size, raw, is_member=True), choices)
        others += [] if found else [inside.name]
        place = re.sub(r"(\.[A-Za-z]\w{1,6})+$", "", str(inside))
        tables += [replace(table, part=f"{place} {table.part}".strip()) for table in found]
    if not tables:
        raise NotALog(f"{file.name} holds no battery log. To see why, unpack it and give one of its files.")
    if others:
        tables[0].notes.append(
            f"Passed over files in {file.name} that are not logs: {', '.join(others[:5])}."
        )
    return tables


def _member_stream(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    return archive.open(member)


_BINARY: dict[bytes, Callable[[File, Mapping[str, str]], list[Table]]] = {
    b"PAR1": columnar.parquet_tables,
    b"ARROW1": columnar.arrow_tables,
    b"\xff\xff\xff\xff": columnar.arrow_tables,
    b'{"': columnar.json_tables,
    b"PK\x03\x04": _zip,
    b"\xd0\xcf\x11\xe0": _workbook,
    b"NEWARE": instruments.neware_tables,
    b"MDF     ": instruments.mdf_tables,
    b"UnFinMF ": instruments.mdf_tables,
    b"TDSm": instruments.tdms_tables,
    b"MATLAB 5": matlab.matlab_tables,
    b"MATLAB 7.3": matlab.matlab_tables,
}
