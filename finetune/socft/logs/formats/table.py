"""What every format is read into, and the search for the header among rows of cells."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mean

import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.formats.columns import Heading, NotALog, candidates, required_count
from socft.logs.formats.vocabulary import REQUIRED, UNITS, find_unit, meanings

BATCH_ROWS = 1_000_000
SAMPLE_ROWS = 60
Cells = Sequence[str]


@dataclass
class Table:
    """Named columns. `batches` gives those asked for, in pieces, each named for its position."""

    name: str
    header: list[Heading]
    batches: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    decimal_comma: bool = False
    only_records: bool = True  # False where titles and repeated headers may lie among the rows
    notes: list[str] = field(default_factory=list)
    part: str = ""  # its name among the tables of its file, where there are several
    cell: str = ""  # where the file says which cell it is of
    path: Path | None = None  # whose name may give the temperature


@dataclass(frozen=True)
class Header:
    headings: list[Heading]
    skip: int  # rows between the header and the data; −1 where the row is itself data
    indent: int  # Neware indents its records, and puts summaries of cycles and steps between them
    sample: list[Cells]


def frame_table(name: str, frame: pl.DataFrame | pl.LazyFrame) -> Table:
    lazy = frame.lazy()
    names = lazy.collect_schema().names()
    limits.check_columns(name, len(names))

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        chosen = lazy.select(pl.nth(index).alias(str(index)) for index in indices)
        for start in range(0, lazy.select(pl.len()).collect().item(), BATCH_ROWS):
            yield chosen.slice(start, BATCH_ROWS).collect()

    return Table(name, [Heading(column.strip()) for column in names], batches)


def names_in(cells: Cells) -> list[Heading]:
    return [Heading(cell.strip()) for cell in cells]


def with_row_above(cells: Cells, above: Cells) -> Cells:
    """Under a row of devices, as Victron writes it, the time is named above and each has a Voltage."""
    if len(above) != len(cells) or required_count(names_in(cells), {}) != 2:
        return cells
    if not any(meaning.signal in ("time", "clock") for meaning in meanings(above[0].strip())):
        return cells
    battery = [bool(re.search("(?i)batt|bms|shunt", device)) for device in above]
    of_battery = {cell for cell, wanted in zip(cells, battery, strict=True) if wanted}
    named = [
        f"{device} {cell}" if cell in of_battery and not wanted else cell
        for device, cell, wanted in zip(above, cells, battery, strict=True)
    ]
    return [above[0], *named[1:]]


def header_at(cells: Cells, following: Sequence[Cells], choices: Mapping[str, str]) -> Header | None:
    """The header, if these cells name the required signals and rows of numbers follow."""
    headings = names_in(cells)
    if required_count(headings, choices) < len(REQUIRED):
        return None
    numbered = all(choices.get(signal, "").startswith("#") for signal in REQUIRED)
    if numbered and sum(map(is_number, cells)) >= 2:
        return Header([Heading(f"#{k + 1}") for k in range(len(cells))], -1, 0, [cells, *following])
    if not numbered and following and required_count(names_in(following[0]), choices) == len(REQUIRED):
        return None  # the records belong to the last of several headers
    skip = int(bool(following) and _are_units(following[0]))
    rows = [row for row in following[skip:] if _is_record(row)]
    if not rows:
        return None
    units = [cell.strip(" []()") for cell in following[0]] if skip else _units_beside(headings, rows[0])
    headings = [
        Heading(heading.name, units[k] if k < len(units) else "") for k, heading in enumerate(headings)
    ]
    indent = next((k for k, heading in enumerate(headings) if heading.name), 0)
    indented = [row for row in rows if not "".join(row[:indent]).strip()]
    if indent and mean([not row[0].strip() for row in rows]) > 0.5 and indented:
        return Header(headings, skip, indent, indented)
    return Header(headings, skip, 0, rows)


def records(frame: pl.DataFrame, indent: int) -> pl.DataFrame:
    if not indent:
        return frame
    return frame.filter(
        pl.col(str(k)).cast(pl.String).fill_null("").str.strip_chars() == "" for k in range(indent)
    )


def no_header(name: str, rows: Sequence[Cells], choices: Mapping[str, str]) -> LogError:
    """Why no row is a header, judged by the one that comes closest."""
    worded = [names_in(row) for row in rows if sum(map(is_word, row)) >= 2]
    best = max(worded, key=lambda headings: required_count(headings, choices), default=[])
    count = required_count(best, choices)
    if count == len(REQUIRED):
        return LogError(f"{name} has a header but no rows of numbers under it. Export the log again.")
    has_numbers = any(sum(map(is_number, row)) >= 2 for row in rows)
    if best and (count > 1 or has_numbers):
        try:
            candidates(name, best, choices)
        except LogError as error:
            return error if count > 1 else NotALog(str(error))
    if has_numbers:
        return NotALog(
            f"{name} has no header row. Add one, or number its columns: "
            "--column time=#1:s --column voltage=#2:V --column current=#3:A."
        )
    return NotALog(f"{name} is not a battery log: no row names time, voltage and current columns.")


def is_number(cell: str) -> bool:
    return (
        re.fullmatch(r"""[\s="'(]*[-+−–]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*([mµu]?[AV]|%)?[\s")-]*""", cell)
        is not None
    )


def is_word(cell: str) -> bool:
    return re.search(r"[^\W\d_]", cell) is not None and not is_number(cell)


def _is_record(row: Cells) -> bool:
    """Two numbers, or where a row holds one signal, a stamp and a number."""
    numbers = sum(map(is_number, row))
    return numbers >= 2 or (numbers == 1 and re.search(r"\d:\d\d:\d\d", row[0]) is not None)


def _are_units(row: Cells) -> bool:
    known = [any(find_unit(signal, cell) for signal in UNITS) for cell in row if is_word(cell)]
    return sum(known) >= 2 and sum(map(is_number, row)) < 2


def _units_beside(headings: Sequence[Heading], row: Cells) -> list[str]:
    """Maccor follows each auxiliary column with one called Units."""
    return [
        cell.strip() if heading.name.lower() in ("unit", "units") else ""
        for heading, cell in zip(headings[1:], row[1:], strict=False)
    ]
