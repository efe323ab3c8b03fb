"""From files and frames to cleaned logs."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.cleaning.steps import clean
from socft.logs.formats.columns import Candidates, candidates
from socft.logs.formats.opening import explained, open_table
from socft.logs.formats.table import Table, frame_table
from socft.logs.log import Log, ReadOptions
from socft.logs.sources import Source, expand


def read_unchecked(sources: Source | Sequence[Source], options: ReadOptions) -> list[Log]:
    """Read without refusing what no single cell could do, so that a pack's log can still be looked at."""
    notes: list[str] = []
    datasets: dict[Path, tuple[str, str | None]] = {}
    found = expand(sources, notes, options.columns, datasets)
    names = [f"table {k + 1}" if len(found) > 1 else "table" for k in range(len(found))]
    logs = [_read(source, name, options) for source, name in zip(found, names, strict=True)]
    logs[0].notes.extend(notes)
    return [
        replace(log, dataset=datasets.get(source)) if isinstance(source, Path) else log
        for log, source in zip(logs, found, strict=True)
    ]


def open_source(
    source: Any, name: str, options: ReadOptions
) -> tuple[Table, Candidates, Iterator[pl.DataFrame]]:
    """A file's or a frame's table, the columns that may matter, and their cells in batches."""
    with explained(source.name if isinstance(source, Path) else name):
        table = open_table(source, options.columns) if isinstance(source, Path) else _table_of(source, name)
    found = candidates(table.name, table.header, options.columns)
    indices = sorted({column.index for columns in found.values() for column in columns})

    def batches() -> Iterator[pl.DataFrame]:
        with explained(table.name):
            yield from (batch for batch in table.batches(indices) if len(batch))

    return table, found, batches()


def joined(name: str, batches: Sequence[pl.DataFrame]) -> pl.DataFrame:
    if not batches:
        raise LogError(f"{name} has no rows. Export the log again.")
    return pl.concat(batches, how="vertical_relaxed")


def _read(source: Any, name: str, options: ReadOptions) -> Log:
    path = source if isinstance(source, Path) else None
    table, found, reading = open_source(source, name, options)
    with ThreadPoolExecutor(1) as pool:
        hashing = pool.submit(_file_sha256, path) if path else None
        batches, rows = [], 0
        for batch in reading:
            batches.append(batch)
            limits.check_rows(table.name, rows := rows + len(batch))
        log = clean(table, joined(table.name, batches), found, options, path)
        return replace(log, sha256=hashing.result() if hashing else _values_sha256(log))


def _table_of(frame: Any, name: str) -> Table:
    if hasattr(frame, "to_polars"):
        frame = frame.to_polars()
    elif hasattr(frame, "reset_index"):
        timed = frame.index.dtype.kind in "Mm" and frame.index.name is None
        frame = frame.rename_axis("time") if timed and "time" not in frame.columns else frame
        named = frame.index.name is not None and frame.index.name not in frame.columns
        frame = pl.from_pandas(frame.reset_index(drop=not named).rename(columns=str))
    elif isinstance(frame, Mapping):
        frame = pl.DataFrame({str(key): np.asarray(values) for key, values in frame.items()})
    if not isinstance(frame, pl.DataFrame | pl.LazyFrame):
        raise LogError(
            f"A log is a path, a Hub dataset or a pandas or polars frame, not a {type(frame).__name__}."
        )
    return frame_table(name, frame)


def _file_sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _values_sha256(log: Log) -> str:
    digest = hashlib.sha256()
    for values in (log.time_s, log.voltage_V, log.current_A, log.temperature_C, log.soc, log.soh):
        if values is not None:
            digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()
