"""Reading one long log in pieces, for prediction in bounded memory."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs.cleaning.overlaps import Overlap
from socft.logs.cleaning.plausibility import check_capacity_fits, check_plausible
from socft.logs.cleaning.steps import clean
from socft.logs.formats.columns import Candidates, candidates, picked_cell
from socft.logs.formats.opening import explained
from socft.logs.formats.table import Table
from socft.logs.formats.vocabulary import NAMES
from socft.logs.log import Log, ReadOptions
from socft.logs.reader import joined, only_log, open_source, opened_columns, read_source, several_logs
from socft.logs.sources import Source, expand

PIECE_ROWS = 400_000
# Each piece is cleaned behind the end of the one before, which is all that a causal repair looks at.
_OVERLAP_ROWS = 1000


def read_chunks(source: Source, options: ReadOptions | None = None) -> Iterator[Log]:
    """Consecutive causal pieces of one file or frame. The first settles the columns, units and sign.

    Each piece maps its own input rows. One that starts with a dropped row opens with the last row of the
    piece before, at the same time plus a microsecond. Pieces carry no hash.
    """
    options = replace(options or ReadOptions(), causal=True)
    source, *others = expand(source, choices=options.columns)
    if others:
        raise LogError("A folder of logs is read one file at a time.")
    tables = open_source(source, "table", options)
    found, batches = opened_columns(tables[0], options)
    with suppress(Overlap):
        if len(tables) == 1 and found["current"] and not _may_hold_several(tables[0], found, options):
            yield from _pieces(tables[0], found, _gathered(tables[0].name, batches), options)
            return
    log = only_log(read_source(source, "table", options))
    check_plausible(log, options)
    yield log


def _may_hold_several(table: Table, found: Candidates, options: ReadOptions) -> bool:
    """Such a file is read whole, since the rows of the cell that is wanted may lie anywhere in it."""
    if not found["cell"]:
        return bool(picked_cell(options.columns)) and not table.part
    with explained(table.name):
        ids = pl.concat(
            (batch.drop_nulls().unique() for batch in table.batches([each.index for each in found["cell"]])),
            how="vertical_relaxed",
        )
    return len(ids.unique()) > 1 or bool(picked_cell(options.columns))


def _pieces(
    table: Table, found: Candidates, frames: Iterator[pl.DataFrame], options: ReadOptions
) -> Iterator[Log]:
    frame = next(frames)
    log = clean(table, frame, found, options)
    check_plausible(log, options)
    yield log
    cells_given = {signal: text for signal, text in options.columns.items() if signal == "cell_voltages"}
    options = replace(options, columns=_settled(log) | cells_given, series=log.series)
    cell_names = log.columns["cell_voltages"].parts if "cell_voltages" in log.columns else ()
    cell_columns = [column for column in found["cell_voltages"] if column.name in cell_names]
    found = candidates(table.name, table.header, options.columns) | {"cell_voltages": cell_columns}
    for following in frames:
        if log.temperature_C is not None:
            options = replace(options, temperature_C=float(np.clip(log.temperature_C[-1], -60, 150)))
        overlap = frame.tail(_OVERLAP_ROWS)
        frame = joined(table.name, [overlap, following])
        try:
            before, whole = (clean(table, rows, found, options, later=True) for rows in (overlap, frame))
        except Overlap:
            raise several_logs(table.name, ["1", "2"]) from None
        log = _after(whole, before, log)
        check_capacity_fits(log, options.capacity_Ah)
        yield log


def _gathered(name: str, batches: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    """Batches joined into pieces. A short remainder stays with the piece before it."""
    waiting: list[pl.DataFrame] = []
    for batch in batches:
        if sum(map(len, waiting)) >= PIECE_ROWS and len(batch) >= _OVERLAP_ROWS:
            yield joined(name, waiting)
            waiting = []
        waiting.append(batch)
    yield joined(name, waiting)


def _settled(log: Log) -> dict[str, str]:
    """What the first piece showed, as the choices that a user would give."""
    units = {signal: choice.unit for signal, choice in log.columns.items() if not choice.parts}
    # An unsigned current goes on taking its sign from the counts. Otherwise they are of no further use.
    unsigned = units["current"].startswith("±")
    units["current"] = units["current"][1:] if unsigned else f"+{units['current']}".replace("+-", "-")
    chosen = {signal: f"{log.columns[signal].column}:{unit}" for signal, unit in units.items()}
    unused = ("soc", "true_soc", "soh", "counter", *(() if unsigned else ("charged", "discharged")))
    return (
        {signal: "none" for signal in NAMES if signal != "cell_voltages"}
        | chosen
        | dict.fromkeys(unused, "none")
    )


def _after(log: Log, overlap: Log, previous: Log) -> Log:
    """The log without the rows of the overlap, with its time running on from the previous piece."""
    row_map = log.row_map[len(overlap.row_map) :]
    first = int(row_map[0]) if len(row_map) else len(log) - 1
    cut: dict[str, Any] = {
        column.name: values[first:]
        for column in fields(log)
        if isinstance(values := getattr(log, column.name), np.ndarray)
    }
    last_shared = log.row_map[len(overlap.row_map) - 1]
    cut["time_s"] = cut["time_s"] + (previous.time_s[-1] - log.time_s[last_shared])
    if first == last_shared:
        cut["time_s"][0] += 1e-6
    cut["row_map"] = row_map - first
    return replace(log, **cut, assumed_C=previous.assumed_C)
