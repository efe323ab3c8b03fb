"""The files that `socft predict` writes: one for each log, each whole or absent."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO

import polars as pl

from socft.errors import SocftError
from socft.support.cache import whole_file

COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")
# A thousandth of a point, or a hundredth of a millivolt. Times keep their microseconds.
USUAL_DECIMALS, DECIMALS = 5, {"time_s": 6, "capacity_Ah": 4, "hours": 3, "flagged_share": 4}


def destinations(logs: Sequence[Path], out: Path, *, plots: bool, overwrite: bool) -> dict[Path, Path]:
    """Where each distinct log's answer goes. It refuses before anything is written."""
    distinct = list({log.resolve(): log for log in logs}.values())
    paths = {log: out / f"{name}.csv" for log, name in zip(distinct, _names(distinct), strict=True)}
    if os.path.lexists(out) and not out.is_dir():
        raise SocftError(f"{out} is a file. Pass --out with a folder.")
    inputs = {_identity(log) for log in distinct}
    pictures = [path.with_suffix(".png") for path in paths.values() if plots]
    for path in filter(Path.exists, [*paths.values(), *pictures]):
        if _identity(path) in inputs:
            raise SocftError(
                f"{path} is one of the logs, and its answer would replace it. Pass another --out."
            )
        if not overwrite:
            raise SocftError(f"{path} already exists. Pass another --out, or --overwrite to replace it.")
    return paths


def write_tables(tables: Iterator[pl.DataFrame], path: Path) -> pl.DataFrame:
    """Each part is written in a thread while the next is estimated. Gives the last part."""
    # The first part is taken before the file is opened, so that a refused log leaves no folder behind.
    table = next(tables)
    with whole_file(path) as draft, draft.open("wb") as file, ThreadPoolExecutor(1) as pool:
        writing = pool.submit(_append, table, file)
        for table in tables:
            writing.result()
            writing = pool.submit(_append, table, file)
        writing.result()
    return table


def stem(log: Path) -> str:
    return Path(log.stem).stem if log.suffix.lower() in COMPRESSED else log.stem


def _append(table: pl.DataFrame, file: BinaryIO) -> None:
    """Rounding first is faster than having the writer keep the decimals, and leaves no trailing zeros."""
    rounded = [_rounded(column) for column in table if column.dtype.is_float()]
    table.with_columns(rounded).write_csv(file, include_header=file.tell() == 0)


def _rounded(column: pl.Series) -> pl.Series:
    """numpy divides exactly, where polars multiplies by a reciprocal and so gives 0.9982289999999999."""
    values = column.to_numpy().astype(float).round(DECIMALS.get(column.name, USUAL_DECIMALS))
    return pl.Series(column.name, values, column.dtype, nan_to_null=column.has_nulls())


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _names(logs: Sequence[Path]) -> list[str]:
    """Logs that share a stem are told apart by their folders, and failing that by a number."""
    counts = Counter(stem(log).casefold() for log in logs)
    taken = {name for name, count in counts.items() if count == 1}
    names = []
    for log in logs:
        name = stem(log)
        if counts[name.casefold()] > 1:
            rivals = [other.parent.resolve() for other in logs if stem(other).casefold() == name.casefold()]
            folders = log.parent.resolve().relative_to(os.path.commonpath(rivals)).parts
            name = _free("-".join([*folders, name]), taken)
            taken.add(name.casefold())
        names.append(name)
    return names


def _free(name: str, taken: set[str]) -> str:
    choices = (name if number == 1 else f"{name}-{number}" for number in range(1, len(taken) + 2))
    return next(choice for choice in choices if choice.casefold() not in taken)
