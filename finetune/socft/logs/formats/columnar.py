"""Parquet, Arrow and JSON lines, each judged for its size before it is parsed."""

import io
import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.formats.files import File
from socft.logs.formats.table import Table, frame_table

_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def parquet_tables(file: File, choices: Mapping[str, str]) -> list[Table]:
    return _checked(file, pl.scan_parquet(file.source(), glob=False, hive_partitioning=False))


def arrow_tables(file: File, choices: Mapping[str, str]) -> list[Table]:
    content = file.content()
    if content.startswith(b"ARROW1"):
        return _checked(file, pl.scan_ipc(io.BytesIO(content)))
    return _checked(file, pl.read_ipc_stream(io.BytesIO(content)).lazy())


def json_tables(file: File, choices: Mapping[str, str]) -> list[Table]:
    content = file.content()
    _check_nesting(file.name, content)
    # Only the columns that matter are built: rows may each have keys of their own.
    lazy = pl.scan_ndjson(io.BytesIO(content), infer_schema_length=None)
    return [frame_table(file.name, lazy)]


def _checked(file: File, lazy: pl.LazyFrame) -> list[Table]:
    limits.check_packed_rows(file.name, file.size, lazy.select(pl.len()).collect().item())
    return [frame_table(file.name, lazy)]


def _check_nesting(name: str, content: bytes) -> None:
    """The parser's memory and stack grow steeply with the depth."""
    if b"[" not in content and content.count(b"{") <= content.count(b"\n{") + 1:
        return
    outside_strings = re.sub(rb'"(?:[^"\\\n]++|\\.)*+"', b"", content)
    brackets = np.frombuffer(outside_strings.translate(None, _NOT_BRACKETS), np.uint8)
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    if np.cumsum(2 * opens.astype(np.int8) - 1, dtype=np.int32).max(initial=0) > limits.NESTING:
        raise LogError(
            f"{name} is nested deeper than the limit of {limits.NESTING} levels. Export it with one flat "
            "record on each line."
        )
