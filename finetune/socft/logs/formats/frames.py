"""What a program holds in memory, as a table: pandas, polars, `datasets`, or a dict of columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.formats.table import BATCH_ROWS, Table, frame_table


def table_of(frame: Any, name: str) -> Table:
    if type(frame).__name__ == "IterableDataset":
        frame = _streamed(frame, name)
    elif hasattr(frame, "to_polars"):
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


def _streamed(dataset: Any, name: str) -> pl.DataFrame:
    batches, rows = [], 0
    for batch in dataset.iter(batch_size=BATCH_ROWS // 10):
        batches.append(pl.DataFrame(batch, strict=False))
        limits.check_rows(name, rows := rows + len(batches[-1]))
    return pl.concat(batches, how="vertical_relaxed")
