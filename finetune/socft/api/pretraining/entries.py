"""The catalogue of real cells: which shipped model is adapted on which runs of which public set."""

from functools import cache
from pathlib import Path

from socft.support.toml_files import read_toml
from socft_cards.record import Part

TABLES = Path(__file__).parent / "cells"


class Entry(Part):
    folder: str  # the set's
    tasks: list[str]
    cell: str
    maker: str | None = None
    chemistry: str | None = None
    train: str  # a pattern of run names, or for SOH of cell names, less those of `test`
    test: str
    series: int = 1
    limits: tuple[str, ...] = ()


class _Table(Part):
    cells: list[Entry]


@cache
def entries() -> list[Entry]:
    return [entry for path in sorted(TABLES.glob("*.toml")) for entry in read_toml(path, _Table).cells]
