"""Excel and OpenDocument workbooks: the sheets that hold the records, with the temperatures beside them."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.formats import sections, values
from socft.logs.formats.columns import Heading
from socft.logs.formats.table import SAMPLE_ROWS, Header, Table, header_at, no_header, records
from socft.logs.formats.vocabulary import meanings

_PREAMBLE_ROWS = 300
_AUXILIARY = re.compile("(?i)aux|temp|温度|辅助")
_SUMMARY = re.compile("(?i)statis|summary|统计")
_ROW_NUMBER = re.compile(
    r"(?i)data[ _]?point|record[ _]?(id|index|number|serial number)?|index|数据序号|记录序号"
)
Rows = list[list[Any]]


@dataclass(frozen=True)
class _Sheet:
    name: str
    header: Header
    rows: Rows


def workbook_tables(name: str, data: bytes, choices: Mapping[str, str]) -> list[Table]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    cells = {sheet: book.get_sheet_by_name(sheet).to_python() for sheet in book.sheet_names}
    sheets = {title: sheet for title, rows in cells.items() if (sheet := _data_sheet(title, rows, choices))}
    if not sheets:
        raise no_header(
            name, [_texts(row) for rows in cells.values() for row in rows[:_PREAMBLE_ROWS]], choices
        )
    logged = [sections.Section((sheet.name,), _table(name, [sheet], {})) for sheet in _record_sheets(sheets)]
    groups = [
        group
        for header in dict.fromkeys(tuple(each.table.header) for each in logged)
        for group in sections.grouped(
            [each for each in logged if tuple(each.table.header) == header], choices
        )
    ]
    others = {title: rows for title, rows in cells.items() if all((title,) != each.place for each in logged)}
    tables = []
    for group in groups:
        own = [sheets[section.place[0]] for section in group]
        beside = {
            title: rows for title, rows in others.items() if len(groups) == 1 or _same_number(title, own)
        }
        tables.append(_table(name, own, _temperatures_beside(beside, own)))
    return sections.named(groups, tables)


def check_extents(name: str, archive: zipfile.ZipFile) -> None:
    """A sheet is held as a full grid, so one far-off cell in a tiny file could take all the memory."""
    for member in archive.namelist():
        if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            continue
        sheet = archive.read(member)
        letters = max(
            set(re.findall(rb' r="([A-Z]{2,3})\d', sheet)), key=lambda text: (len(text), text), default=b"Z"
        )
        columns = sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters)))
        rows = max(map(int, re.findall(rb'row r="(\d+)"', sheet)), default=0)
        if rows * columns > limits.WORKBOOK_CELLS:
            raise LogError(
                f"{name} has a sheet over the limit of {limits.WORKBOOK_CELLS:,} cells. Export it as CSV."
            )


def _record_sheets(sheets: Mapping[str, _Sheet]) -> list[_Sheet]:
    """Those with the commonest header, and other channels. Statistics have another header, and few rows."""
    kinds: dict[tuple[Heading, ...], list[_Sheet]] = {}
    for sheet in sheets.values():
        kinds.setdefault(tuple(sheet.header.headings), []).append(sheet)
    most = max(kinds.values(), key=lambda kind: sum(len(sheet.rows) for sheet in kind))
    return [
        sheet
        for sheet in sheets.values()
        if any(sheet is each for each in most)
        or (sections.names_cell(sheet.name) and not _SUMMARY.search(sheet.name))
    ]


def _table(name: str, sheets: Sequence[_Sheet], beside: Mapping[str, list[Any]]) -> Table:
    header, rows = sheets[0].header, [row for sheet in sheets for row in sheet.rows]
    width, extra = len(header.headings), list(beside.values())

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        columns = {
            str(k): _series([row[k] for row in rows] if k < width else extra[k - width])
            for k in sorted({*indices, *range(header.indent)})
        }
        yield records(pl.DataFrame(columns), header.indent)

    note = f"Read the sheet{'s' * (len(sheets) > 1)} {', '.join(repr(sheet.name) for sheet in sheets)}."
    return Table(name, [*header.headings, *map(Heading, beside)], batches, only_records=False, notes=[note])


def _data_sheet(title: str, rows: Rows, choices: Mapping[str, str]) -> _Sheet | None:
    top = [_texts(row) for row in rows[: _PREAMBLE_ROWS + SAMPLE_ROWS]]
    for number, cells in enumerate(top[:_PREAMBLE_ROWS]):
        if header := header_at(cells, top[number + 1 : number + SAMPLE_ROWS], choices):
            return _Sheet(title, header, rows[number + 1 + header.skip :])
    return None


def _same_number(title: str, sheets: Sequence[_Sheet]) -> bool:
    """Among several cells, Aux_2_1 goes with Channel_2_1."""
    return any(re.findall(r"\d+", title) == re.findall(r"\d+", sheet.name) for sheet in sheets)


def _temperatures_beside(others: Mapping[str, Rows], sheets: Sequence[_Sheet]) -> dict[str, list[Any]]:
    """Temperatures on sheets of their own: by a time or row number that both have, or else row by row."""
    names = [heading.name for heading in sheets[0].header.headings]
    rows = [row for sheet in sheets for row in sheet.rows]
    found: dict[str, list[Any]] = {}
    for headings, (title, logged) in _sensor_sheets(others).items():
        places = None
        for key in (key for key in headings if key in names and _is_key(key) and _AUXILIARY.search(title)):
            places = _places(
                [row[names.index(key)] for row in rows], [row[headings.index(key)] for row in logged]
            )
            if places is not None:
                break
        if places is None and len(logged) == len(rows):
            places = list(range(len(rows)))
        for k, heading in enumerate(headings):
            if places is not None and _is_temperature(heading):
                found.setdefault(heading, [logged[place][k] if place >= 0 else "" for place in places])
    return found


def _sensor_sheets(others: Mapping[str, Rows]) -> dict[tuple[str, ...], tuple[str, Rows]]:
    """By their headings, since a long one runs on over several sheets."""
    found: dict[tuple[str, ...], tuple[str, Rows]] = {}
    for title, rows in others.items():
        for number, cells in enumerate(rows[:5]):
            headings = tuple(cell.strip() for cell in _texts(cells))
            if any(map(_is_temperature, headings)):
                found.setdefault(headings, (title, []))[1].extend(rows[number + 1 :])
                break
    return found


def _is_temperature(heading: str) -> bool:
    return any(meaning.signal == "temperature" for meaning in meanings(heading))


def _is_key(heading: str) -> bool:
    timed = any(meaning.signal in ("time", "clock") for meaning in meanings(heading))
    return timed or _ROW_NUMBER.fullmatch(heading) is not None


def _places(wanted: list[Any], logged: list[Any]) -> list[int] | None:
    """For each record the last reading up to it, or None if the two columns are not one rising scale."""
    records_at, readings_at = (values.times(_series(column), False)[0] for column in (wanted, logged))
    if len(readings_at) < 2 or not (np.diff(readings_at) >= 0).all() or not np.ptp(readings_at):
        return None
    # A sensor sheet that numbers its own, fewer rows ends long before the records do.
    if abs(readings_at[-1] - np.nanmax(records_at)) > 0.1 * np.ptp(readings_at) + np.diff(readings_at).max():
        return None
    return (np.searchsorted(readings_at, records_at, side="right") - 1).tolist()


def _series(cells: list[Any]) -> pl.Series:
    if all(type(cell) in (float, int) or cell == "" for cell in cells):
        return pl.Series([None if cell == "" else float(cell) for cell in cells], dtype=pl.Float64)
    return pl.Series(_texts(cells), dtype=pl.String)


def _texts(cells: Sequence[Any]) -> list[str]:
    return [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime) and cell.year < 1902:
        cell -= datetime.datetime(1899, 12, 31)  # Excel shows a duration of over a day as a date in 1900
    if isinstance(cell, datetime.timedelta):
        return f"0:0:{cell.total_seconds():.6f}"
    return str(cell)
