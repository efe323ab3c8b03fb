"""Delimited text: its separator, header and decimal mark, and its rows in batches."""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from itertools import islice
from typing import IO

import polars as pl

from socft.errors import LogError
from socft.logs.formats.columns import required_count
from socft.logs.formats.encoding import line_blocks
from socft.logs.formats.table import (
    SAMPLE_ROWS,
    Header,
    Table,
    header_at,
    is_number,
    names_in,
    no_header,
    records,
    with_row_above,
)

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

# The last two are patterns: aligned columns, whose names may hold single spaces, then any spaces.
_SEPARATORS = ("\t", ";", ",", "|", " {2,}", " +")
_PREAMBLE_LINES = 5000
_FLOAT = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?|")
_WORD = re.compile(r"[^\W\d_eE]")


@dataclass(frozen=True)
class _Dialect:
    separator: str
    wrapped: bool  # each line lies inside one pair of quotes, as after a pass through a spreadsheet

    @property
    def spaced(self) -> bool:
        return self.separator.startswith(" ")

    def cells(self, line: str) -> list[str]:
        line = line.rstrip("\r").replace("\r", " ").replace("\0", "")
        if self.wrapped:
            line = line.replace('"', "")
        if self.spaced:
            return re.split(self.separator, line.strip().lstrip("#%").strip())
        try:
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            return []

    def regular(self, block: bytes) -> bytes:
        """The lines with one character between cells."""
        if self.wrapped:
            block = block.replace(b'"', b"")
        if self.spaced:
            block = re.sub(self.separator.encode(), b"\t", re.sub(rb"(?m)^ +", b"", block))
        return block


def text_table(
    name: str, opener: Opener, encoding: str, bare_returns: bool, choices: Mapping[str, str]
) -> Table:
    def blocks() -> Iterator[bytes]:
        with opener() as stream:
            yield from line_blocks(name, stream, encoding, bare_returns)

    with closing(blocks()) as reading:  # type: ignore[type-var]
        head = next(reading, b"")
    lines = head.decode(errors="replace").lstrip("\ufeff").split("\n", _PREAMBLE_LINES)[:_PREAMBLE_LINES]
    if not any(line.strip() for line in lines):
        raise LogError(f"{name} is empty. Export the log again.")
    first_data_line, dialect, header = _find_header(name, lines, choices)
    _check_commas(name, dialect, header)
    notes = [] if encoding == "utf-8" else [f"Read the text as {encoding}."]

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        for number, block in enumerate(blocks()):
            if number == 0:
                block = b"".join(
                    block.removeprefix(b"\xef\xbb\xbf").split(b"\n", first_data_line)[first_data_line:]
                )
            frame = _parse(name, dialect.regular(block), dialect, header, indices, decimal_comma)
            if _is_cut(block, dialect):
                notes.append("The last line is cut short, so its values were not used.")
                frame = _with_last_row_spoilt(frame)
            yield records(frame, header.indent)

    decimal_comma = _has_decimal_commas(header)
    if decimal_comma:
        notes.append("Read commas as decimal marks.")
    return Table(name, header.headings, batches, decimal_comma, only_records=False, notes=notes)


def _dialects(line: str) -> Iterator[_Dialect]:
    wrapped = re.fullmatch(r'"(?:[^"]|"")*"[\s,;]*', line) is not None
    padded = (
        len(re.findall(r'[,;]"?\t|\t"?[,;]', line)) > 1
    )  # tabs that only keep a spreadsheet from mangling cells
    return (_Dialect(mark, wrapped) for mark in _SEPARATORS[padded:] if mark[0] in line)


def _find_header(name: str, lines: list[str], choices: Mapping[str, str]) -> tuple[int, _Dialect, Header]:
    for number, line in enumerate(lines):
        if not choices and not _WORD.search(line):
            continue
        for dialect in _dialects(line):
            cells = with_row_above(dialect.cells(line), dialect.cells(lines[number - 1]) if number else [])
            if required_count(names_in(cells), choices) < 3:
                continue
            below = list(islice((k for k in range(number + 1, len(lines)) if lines[k].strip()), SAMPLE_ROWS))
            header = header_at(cells, [dialect.cells(lines[k]) for k in below], choices)
            if header and (not dialect.spaced or _is_aligned(header, lines[below[-1]] if below else "")):
                return (
                    {-1: number, 0: number + 1, 1: below[0] + 1 if below else 0}[header.skip],
                    dialect,
                    header,
                )
    rows = [next(_dialects(line), _Dialect(",", False)).cells(line) for line in lines[:300]]
    raise no_header(name, rows, choices)


def _is_aligned(header: Header, last_line: str) -> bool:
    """A sentence in a preamble also splits at its spaces, but no table of as many cells follows it."""
    return "\t" not in last_line and all(len(row) == len(header.headings) for row in header.sample[:5])


def _check_commas(name: str, dialect: _Dialect, header: Header) -> None:
    """Unquoted decimal commas between commas shift every column."""
    if dialect.separator != "," or any(
        is_number(cell) and "." in cell for row in header.sample for cell in row
    ):
        return
    overlong = [row for row in header.sample if "".join(row[len(header.headings) :]).strip()]
    if len(overlong) > len(header.sample) / 2:
        raise LogError(
            f"{name}: its rows have more cells than its header, as when a comma is both the separator and "
            "the decimal mark. Export it with semicolons or with decimal points."
        )


def _has_decimal_commas(header: Header) -> bool:
    numbers = [
        cell.strip() for row in header.sample for cell in row if is_number(cell) and cell.count(".") < 2
    ]
    commas = sum(re.search(r",\d+([eE].*)?\D*$", cell) is not None for cell in numbers)
    points = sum(re.search(r"\.\d+([eE].*)?\D*$", cell) is not None for cell in numbers)
    return commas > points


def _parse(
    name: str, block: bytes, dialect: _Dialect, header: Header, indices: Sequence[int], decimal_comma: bool
) -> pl.DataFrame:
    separator = "\t" if dialect.spaced else dialect.separator
    names = [str(k) for k in range(len(header.headings))]
    wanted = sorted({*indices, *range(header.indent)})
    numeric = {
        str(k)
        for k in wanted
        if not decimal_comma and all(_FLOAT.fullmatch(row[k]) for row in header.sample if k < len(row))
    }
    # The first line sets the width. Unless it is a plain, full row, a header does, at the cost of a copy.
    first = block[: block.find(b"\n")]
    is_full = first.count(separator.encode()) == len(names) - 1 and first[:1].isdigit() and b'"' not in first
    source = block if is_full else separator.join(names).encode() + b"\n" + block

    def read(floats: set[str], quote: str | None) -> pl.DataFrame:
        return pl.read_csv(
            source,
            has_header=not is_full,
            separator=separator,
            columns=wanted,
            schema={column: pl.Float64 if column in floats else pl.String for column in names},
            quote_char=quote,
            truncate_ragged_lines=True,
            encoding="utf8" if floats else "utf8-lossy",
        )

    # Numbers are parsed as they are read if they can be. A stray quote in a title must not swallow the rows.
    attempts = [(numeric, '"'), (set(), '"')] if _quotes_pair(block) else [(numeric, None), (set(), None)]
    for floats, quote in attempts:
        try:
            return read(floats, quote)
        except pl.exceptions.PolarsError as error:
            cause = str(error).partition("\n")[0]
    if quote is not None and not any(separator in cell for row in header.sample for cell in row):
        return read(set(), None)
    raise LogError(f"{name}: its rows cannot be parsed ({cause}). Export the log again.")


def _quotes_pair(block: bytes) -> bool:
    """Whether the block quotes cells: most lines hold a quote, or each closes within a few lines."""
    if b'"' not in block:
        return False
    if block.count(b'"') > block.count(b"\n"):
        return True
    odd = [number for number, line in enumerate(block.split(b"\n")) if line.count(b'"') % 2]
    return len(odd) % 2 == 0 and all(end - start < 5 for start, end in zip(odd[::2], odd[1::2], strict=True))


def _is_cut(block: bytes, dialect: _Dialect) -> bool:
    """Whether the file ends in the middle of a line: with fewer cells, or fewer digits, than those before."""
    if block.endswith(b"\n"):
        return False
    *before, last = (dialect.cells(line) for line in block[-65536:].decode(errors="replace").split("\n")[-9:])
    before = [row for row in before if row][-7:]
    if len(before) < 3 or not any(map(is_number, last)):
        return False
    if len(last) < min(len(row) for row in before):
        return True
    decimals = {_decimals(row[-1]) for row in before}
    return len(decimals) == 1 and _decimals(last[-1]) < decimals.pop() - 1


def _decimals(cell: str) -> int:
    fraction = re.search(r"[.,](\d*)", cell)
    return len(fraction[1]) + 1 if fraction else 0


def _with_last_row_spoilt(frame: pl.DataFrame) -> pl.DataFrame:
    """The row stays, so that it still gets a prediction, but holds no usable value."""
    spoilt = [pl.Series(column, ["inf"]).cast(kind) for column, kind in frame.schema.items()]
    return pl.concat([frame.head(-1), pl.DataFrame(spoilt)])
