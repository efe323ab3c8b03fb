"""Excel and OpenDocument workbooks: the sheets that hold the records, joined in order."""

import datetime
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from socft.logs.formats.columns import Heading
from socft.logs.formats.table import SAMPLE_ROWS, Header, Table, header_at, no_header, records
from socft.logs.formats.vocabulary import meanings

_PREAMBLE_ROWS = 300
Rows = list[list[Any]]


@dataclass(frozen=True)
class _Sheet:
    name: str
    header: Header
    rows: Rows


def workbook_table(name: str, data: bytes, choices: Mapping[str, str]) -> Table:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    cells = {sheet: book.get_sheet_by_name(sheet).to_python() for sheet in book.sheet_names}
    # A long test runs on over sheets with the same header. Sheets of statistics have another, and few rows.
    groups: dict[tuple[Heading, ...], list[_Sheet]] = {}
    for title, rows in cells.items():
        if sheet := _data_sheet(title, rows, choices):
            groups.setdefault(tuple(sheet.header.headings), []).append(sheet)
    if not groups:
        raise no_header(
            name, [_texts(row) for rows in cells.values() for row in rows[:_PREAMBLE_ROWS]], choices
        )
    sheets = max(groups.values(), key=lambda group: sum(len(sheet.rows) for sheet in group))
    header, rows = sheets[0].header, [row for sheet in sheets for row in sheet.rows]
    used = [sheet.name for sheet in sheets]
    beside = _temperatures_beside({title: cells[title] for title in cells if title not in used}, len(rows))
    width = len(header.headings)

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        extra = list(beside.values())
        columns = {
            str(k): _series([row[k] for row in rows] if k < width else extra[k - width])
            for k in {*indices, *range(header.indent)}
        }
        yield records(pl.DataFrame(columns), header.indent)

    note = f"Read the sheet{'s' * (len(used) > 1)} {', '.join(map(repr, used))}."
    return Table(name, [*header.headings, *map(Heading, beside)], batches, only_records=False, notes=[note])


def _data_sheet(title: str, rows: Rows, choices: Mapping[str, str]) -> _Sheet | None:
    top = [_texts(row) for row in rows[: _PREAMBLE_ROWS + SAMPLE_ROWS]]
    for number, cells in enumerate(top[:_PREAMBLE_ROWS]):
        if header := header_at(cells, top[number + 1 : number + SAMPLE_ROWS], choices):
            return _Sheet(title, header, rows[number + 1 + header.skip :])
    return None


def _temperatures_beside(others: Mapping[str, Rows], length: int) -> dict[str, list[Any]]:
    """Neware puts temperatures on sheets of their own, with a row for each record."""
    found: dict[str, list[Any]] = {}
    for rows in others.values():
        for number, cells in enumerate(rows[:2]):
            for k, cell in enumerate(_texts(cells)):
                if any(meaning.signal == "temperature" and meaning.unit for meaning in meanings(cell)):
                    found.setdefault(cell, []).extend(row[k] for row in rows[number + 1 :])
    return {heading: values for heading, values in found.items() if len(values) == length}


def _series(values: list[Any]) -> pl.Series:
    if all(type(value) in (float, int) or value == "" for value in values):
        return pl.Series([None if value == "" else float(value) for value in values], dtype=pl.Float64)
    return pl.Series(_texts(values), dtype=pl.String)


def _texts(cells: Sequence[Any]) -> list[str]:
    return [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime) and cell.year < 1902:
        cell -= datetime.datetime(1899, 12, 31)  # Excel shows a duration of over a day as a date in 1900
    if isinstance(cell, datetime.timedelta):
        return f"0:0:{cell.total_seconds():.6f}"
    return str(cell)
