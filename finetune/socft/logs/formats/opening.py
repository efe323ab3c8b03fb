"""Opening a file as a table. Its content decides the format, never its extension."""

import bz2
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.formats.columns import NotALog, required_count
from socft.logs.formats.delimited import text_table
from socft.logs.formats.encoding import detect_encoding
from socft.logs.formats.table import Table, frame_table, names_in
from socft.logs.formats.workbook import workbook_table

_PACKED: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_REFUSED = {
    b"BIO-LOGIC MODULAR FILE": "a BioLogic binary (.mpr). Export it as text (.mpt) from EC-Lab or BT-Lab",
    b"\x00\x01\x00\x00Standard": "an Access database, such as an Arbin .res. Export it as .xlsx or .csv",
    b"MATLAB 7.3": "a MATLAB 7.3 file. Save it again with save(..., '-v7')",
    b"\x89HDF": "an HDF5 file. Export its table as CSV or parquet",
    b"SQLite format": "an SQLite database. Export its table as CSV or parquet",
    b"version https://git-lfs": "a Git LFS pointer, not the log. Run `git lfs pull`",
}


def open_table(path: Path, choices: Mapping[str, str]) -> Table:
    limits.check_size(path.name, path.stat().st_size, limits.TEXT_BYTES)
    with _opened(path) as stream:
        head = stream.read(limits.PREAMBLE_BYTES)
    for magic, reason in _REFUSED.items():
        if head.startswith(magic):
            raise LogError(f"{path.name} is {reason}.")
    for magic, reader in _BINARY.items():
        if head.startswith(magic):
            return reader(path, choices)
    encoding = detect_encoding(head)
    if encoding is None:
        raise NotALog(f"{path.name} is a binary file of a kind that socft cannot read. Export it as CSV.")
    bare_returns = head.count(b"\r") > 2 * head.count(b"\n")
    return text_table(path.name, lambda: _opened(path), encoding, bare_returns, choices)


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


class _Unpacking(io.RawIOBase):
    """A decompressing stream that stops at the limit."""

    def __init__(self, path: Path, stream: IO[bytes]) -> None:
        self._name, self._packed, self._stream = path.name, path.stat().st_size, stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        limits.check_unpacked(self._name, self._packed, self._stream.tell(), limits.TEXT_BYTES)
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as stream:
        start = stream.peek(8)
        unpack = next((opener for magic, opener in _PACKED.items() if start.startswith(magic)), None)
        if unpack is None:
            yield stream
            return
    with unpack(path) as unpacked:
        yield io.BufferedReader(_Unpacking(path, unpacked))


def _content(path: Path) -> bytes:
    limits.check_size(path.name, path.stat().st_size, limits.BINARY_BYTES)
    content = bytearray()
    with _opened(path) as stream:
        while block := stream.read(16 * limits.MB):
            content += block
            limits.check_size(path.name, len(content), limits.BINARY_BYTES)
    return bytes(content)


def _parquet(path: Path, choices: Mapping[str, str]) -> Table:
    with path.open("rb") as stream:
        packed = stream.read(4) != b"PAR1"
    source = io.BytesIO(_content(path)) if packed else path.resolve()
    return frame_table(path.name, pl.scan_parquet(source, glob=False, hive_partitioning=False))


def _arrow(path: Path, choices: Mapping[str, str]) -> Table:
    content = _content(path)
    read = pl.read_ipc if content.startswith(b"ARROW1") else pl.read_ipc_stream
    return frame_table(path.name, read(io.BytesIO(content)))


def _json_lines(path: Path, choices: Mapping[str, str]) -> Table:
    return frame_table(path.name, pl.read_ndjson(io.BytesIO(_content(path)), infer_schema_length=None))


def _workbook(path: Path, choices: Mapping[str, str]) -> Table:
    return workbook_table(path.name, _content(path), choices)


def _zip(path: Path, choices: Mapping[str, str]) -> Table:
    content = _content(path)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_unpacked(path.name, len(content), unpacked, limits.BINARY_BYTES)
        members = archive.namelist()
        if "data.ndc" in members:
            return _neware_table(path.name, content, ".ndax")
        if not any(member.startswith("xl/") or member == "content.xml" for member in members):
            raise NotALog(f"{path.name} is a zip archive. Unpack it and give the folder.")
        for member in members:
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                _check_extent(path.name, archive.read(member))
    return workbook_table(path.name, content, choices)


def _check_extent(name: str, sheet: bytes) -> None:
    """A sheet is held as a full grid, so one far-off cell in a tiny file could take all the memory."""
    letters = max(
        set(re.findall(rb' r="([A-Z]{2,3})\d', sheet)), key=lambda text: (len(text), text), default=b"Z"
    )
    columns = sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))
    rows = max(map(int, re.findall(rb'row r="(\d+)"', sheet)), default=0)
    if rows * columns > limits.WORKBOOK_CELLS:
        raise LogError(
            f"{name} has a sheet over the limit of {limits.WORKBOOK_CELLS:,} cells. Export it as CSV."
        )


def _neware(path: Path, choices: Mapping[str, str]) -> Table:
    return _neware_table(path.name, _content(path), ".nda")


def _neware_table(name: str, content: bytes, suffix: str) -> Table:
    import fastnda

    # fastnda goes by the extension.
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"log{suffix}"
        copy.write_bytes(content)
        return frame_table(name, fastnda.read(copy))


def _matlab(path: Path, choices: Mapping[str, str]) -> Table:
    from scipy.io import loadmat

    frames = list(_structures(loadmat(io.BytesIO(_content(path)), simplify_cells=True)))
    if not frames:
        raise NotALog(f"{path.name} holds no named vectors, such as Time, Voltage and Current.")
    counts = [required_count(names_in(frame.columns), choices) for frame in frames]
    best = [frame for frame, count in zip(frames, counts, strict=True) if count == max(counts)]
    table = frame_table(path.name, pl.concat(best, how="diagonal_relaxed"))
    if len(best) > 1:
        table.notes.append(f"Joined its {len(best)} structures in order.")
    return table


def _structures(value: Any) -> Iterator[pl.DataFrame]:
    """For each structure at any depth, its longest vectors."""
    if isinstance(value, list):
        for item in value:
            yield from _structures(item)
    if not isinstance(value, dict):
        return
    vectors = {
        key: item.astype(str) if item.dtype.kind in "OU" else item.astype(float)
        for key, item in value.items()
        if isinstance(item, np.ndarray) and item.ndim == 1 and len(item) and _holds_scalars(item)
    }
    if vectors:
        length = max(map(len, vectors.values()))
        yield pl.DataFrame({key: item for key, item in vectors.items() if len(item) == length})
    for item in value.values():
        yield from _structures(item)


def _holds_scalars(vector: np.ndarray) -> bool:
    return vector.dtype.kind in "fiuU" or all(isinstance(item, str) for item in vector)


_BINARY: dict[bytes, Callable[[Path, Mapping[str, str]], Table]] = {
    b"PAR1": _parquet,
    b"ARROW1": _arrow,
    b"\xff\xff\xff\xff": _arrow,
    b'{"': _json_lines,
    b"PK\x03\x04": _zip,
    b"\xd0\xcf\x11\xe0": _workbook,
    b"NEWARE": _neware,
    b"MATLAB 5": _matlab,
}


def holds_log(path: Path, choices: Mapping[str, str]) -> bool:
    """False for a file that is plainly something else. A damaged log counts, so that it is reported."""
    try:
        with explained(path.name):
            with _opened(path) as stream:
                costly = stream.read(8).startswith((b"NEWARE", b"MATLAB"))
            return costly or required_count(open_table(path, choices).header, choices) > 1
    except LogError as error:
        return not isinstance(error, NotALog)
