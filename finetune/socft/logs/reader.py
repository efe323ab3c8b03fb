"""From files and frames to cleaned logs: one for each cell that they hold."""

import hashlib
import shlex
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.cleaning.overlaps import Overlap
from socft.logs.cleaning.steps import clean
from socft.logs.formats.columns import Candidates, candidates, picked_cell
from socft.logs.formats.files import File
from socft.logs.formats.frames import table_of
from socft.logs.formats.opening import explained, open_tables
from socft.logs.formats.reshaping import by_cell, reshaped
from socft.logs.formats.table import Table
from socft.logs.log import Log, ReadOptions
from socft.logs.naming import harmless, part_name
from socft.logs.sources import Source, expand


def read_unchecked(sources: Source | Sequence[Source], options: ReadOptions) -> list[Log]:
    """Read without refusing what no single cell could do, so that a pack's log can still be looked at."""
    notes: list[str] = []
    datasets: dict[Path, tuple[str, str | None]] = {}
    found = expand(sources, notes, options.columns, datasets)
    names = [f"table {k + 1}" if len(found) > 1 else "table" for k in range(len(found))]
    logs = [
        replace(log, dataset=datasets.get(source)) if isinstance(source, Path) else log
        for source, name in zip(found, names, strict=True)
        for log in read_source(source, name, options)
    ]
    logs[0].notes.extend(notes)
    return logs


def only_log(logs: Sequence[Log]) -> Log:
    """For what takes one log at a time, such as prediction."""
    if len(logs) > 1:
        raise several_logs(logs[0].name.replace(f" [{logs[0].part}]", ""), [log.part for log in logs])
    return logs[0]


def several_logs(file: str, parts: Sequence[str], wanted: str = "") -> LogError:
    listed = ", ".join(parts[:12]) + (f" and {len(parts) - 12} more" if len(parts) > 12 else "")
    cause = f"has no cell '{wanted}'. It holds" if wanted else "holds several logs:"
    return LogError(f"{file} {cause} {listed}. Pick one with --column {shlex.quote(f'cell=:{parts[0]}')}.")


def open_source(source: Any, name: str, options: ReadOptions) -> list[Table]:
    """A file's or a frame's tables: only the one that was picked, if it is among them."""
    is_file = isinstance(source, Path)
    with explained(source.name if is_file else name):
        opened = open_tables(File.at(source), options.columns) if is_file else [table_of(source, name)]
        tables = [table for each in opened for table in reshaped(each, options.columns)]
    tables = tables if len(tables) > 1 else [replace(tables[0], part="")]
    return [table for table in tables if _is_picked(table.part, options)] or tables


def opened_columns(table: Table, options: ReadOptions) -> tuple[Candidates, Iterator[pl.DataFrame]]:
    """The columns that may matter, and their cells in batches."""
    found = candidates(table.name, table.header, options.columns)
    if found["current"]:
        found["power"] = []
    indices = sorted({column.index for columns in found.values() for column in columns})

    def batches() -> Iterator[pl.DataFrame]:
        with explained(table.name):
            yield from (batch for batch in table.batches(indices) if len(batch))

    return found, batches()


def joined(name: str, batches: Sequence[pl.DataFrame]) -> pl.DataFrame:
    if not batches:
        raise LogError(f"{name} has no rows. Export the log again.")
    return pl.concat(batches, how="vertical_relaxed")


def read_source(source: Any, name: str, options: ReadOptions) -> list[Log]:
    path = source if isinstance(source, Path) else None
    file, tables = path.name if path else name, open_source(source, name, options)
    with ThreadPoolExecutor(1) as pool:
        hashing = pool.submit(_file_sha256, path) if path else None
        logs = [log for table in tables for log in _read(file, table, options)]
        sha256 = hashing.result() if hashing else ""
    if (wanted := picked_cell(options.columns)) and logs[0].part:
        parts = [log.part for log in logs]
        logs = [log for log in logs if _is_picked(log.part, options) or _is_picked(log.cell, options)]
        if not logs:
            raise several_logs(file, parts, wanted)
    elif wanted:
        logs[0].notes.append(
            f"WARNING: it holds only one log, which was read whether or not it is '{wanted}'."
        )
    if len(logs) > 1:
        logs[0].notes.append(
            f"{file} holds {len(logs)} logs, which are kept apart. --column cell=:{logs[0].part} picks one."
        )
    return [replace(log, sha256=_sha256(log, sha256)) for log in logs]


def _read(file: str, table: Table, options: ReadOptions) -> Iterator[Log]:
    found, reading = opened_columns(table, options)
    batches, rows = [], 0
    for batch in reading:
        batches.append(batch)
        limits.check_rows(table.name, rows := rows + len(batch))
    cells = by_cell(table, joined(table.name, batches), found)
    for own, frame in [each for each in cells if _is_picked(each[0].part, options)] or cells:
        yield from _cleaned(file, own, frame, found, options)


def _cleaned(
    file: str, table: Table, frame: pl.DataFrame, found: Candidates, options: ReadOptions
) -> list[Log]:
    part = harmless(table.part) if table.part else ""
    try:
        log = clean(replace(table, name=part_name(file, part) if part else file), frame, found, options)
    except Overlap as overlap:
        return [
            log
            for k, (start, end) in enumerate(pairwise([0, *overlap.rows, len(frame)]), 1)
            for log in _cleaned(
                file,
                replace(table, part=f"{part} {k}", cell=f"{table.cell} {k}".strip()),
                frame[start:end],
                found,
                options,
            )
        ]
    return [replace(log, part=part, cell=table.cell)]


def _is_picked(part: str, options: ReadOptions) -> bool:
    wanted = picked_cell(options.columns)
    return bool(part and wanted) and harmless(part).lower() == harmless(wanted).lower()


def _file_sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _sha256(log: Log, of_file: str) -> str:
    """The file's hash, or for a frame or one of a file's several logs, that of its values."""
    if of_file and not log.part:
        return of_file
    digest = hashlib.sha256()
    for values in (log.time_s, log.voltage_V, log.current_A, log.temperature_C, log.soc, log.soh):
        if values is not None:
            digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()
