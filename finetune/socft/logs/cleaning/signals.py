"""A table's chosen columns as numbers in the product's units, while the log is being cleaned."""

from collections.abc import Collection
from dataclasses import replace
from string import ascii_letters

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs.cleaning import sparse
from socft.logs.formats import values as parsing
from socft.logs.formats.columns import Candidates, Column
from socft.logs.formats.table import Table
from socft.logs.formats.vocabulary import UNITS, Unit
from socft.logs.log import Choice, ReadOptions
from socft.logs.run import Array


def unit_with_scale(signal: str, scale: float) -> Unit | None:
    return next((unit for unit in UNITS[signal] if 0.75 < scale / unit.scale < 1.33), None)


def any_number(values: Array) -> bool:
    return bool(np.isfinite(values[:100]).any() or np.isfinite(values).any())


class Signals(dict[str, Array]):
    """The values of each signal, with the column that it came from and the input rows that remain."""

    def __init__(
        self, table: Table, frame: pl.DataFrame, found: Candidates, options: ReadOptions, later: bool
    ) -> None:
        self.file, self.found, self.options = table.name, found, options
        self.later = later  # a later piece of a log, whose columns, units and cell count are settled
        self.series = options.series
        self.columns: dict[str, Column] = {}
        self.choices: dict[str, Choice] = {}
        self.notes: list[str] = []
        self.unsettled: set[str] = set()  # signals whose unit nothing has shown yet
        self.clock_is_utc = False
        self.interleaved = False  # each signal has rows of its own
        self._frame, self._decimal_comma = frame, table.decimal_comma
        self._rows: Array | None = None
        self._records: Array | None = None  # the frame's rows that are not titles
        self._input_rows = len(frame)

    @property
    def time_name(self) -> str:
        return self.columns["time"].name

    @property
    def time_choice(self) -> str:
        return "step_time" if "step_time" in self.choices else "time"

    def cells(self, column: Column) -> pl.Series:
        return self._frame[str(column.index)]

    def numbers(self, column: Column, filled: bool = True) -> Array:
        """Where signals take turns, each row gets the reading that belongs with it."""
        values = parsing.numbers(self.cells(column), self._decimal_comma)
        if filled and self.interleaved:
            return sparse.filled(values, self["time"], self.options.causal)
        return values

    def times(self, column: Column) -> tuple[Array, parsing.TimeKind]:
        return parsing.times(self.cells(column), self._decimal_comma)

    def free(self, signal: str) -> list[Column]:
        """Its candidates that no other signal has taken."""
        taken = {column.index for column in self.columns.values()}
        return [column for column in self.found[signal] if column.index not in taken]

    def choose(self, signal: str, column: Column, values: Array, unit: str = "") -> None:
        self[signal], self.columns[signal], self.choices[signal] = values, column, Choice(column.name, unit)

    def unit(self, signal: str, column: Column) -> Unit:
        if column.unknown_unit:
            symbols = ", ".join(unit.symbol for unit in UNITS[signal])
            raise LogError(
                f"{self.file}: the unit '{column.unknown_unit}' of '{column.name}' is not one that socft "
                f"knows. State it with --column {signal}=:UNIT ({symbols})."
            )
        if column.unit is None:
            self.unsettled.add(signal)
        return column.unit or UNITS[signal][0]

    def unreadable(self, signal: str, column: Column) -> LogError:
        example = self.cells(column).drop_nulls().head(1).to_list()
        holds = f"holds {str(example[0])[:40]!r}, not numbers" if example else "is empty"
        return LogError(
            f"{self.file}: '{column.name}' {holds}. Name the {signal} with --column {signal}=NAME."
        )

    def rescale(self, signal: str, unit: Unit, evidence: str, sure: bool = True) -> None:
        self.unsettled.discard(signal)
        key = self.time_choice if signal == "time" else signal
        if unit.scale == 1 and self.choices[key].unit.lstrip("-±") in ("", unit.symbol):
            return
        self[signal] = self[signal] * unit.scale
        turned = self.choices[key].unit.rstrip(ascii_letters)
        self.choices[key] = replace(self.choices[key], unit=turned + unit.symbol)
        name = self.columns[signal].name
        self.notes.append(
            f"'{name}' is in {unit.symbol}, as {evidence} shows."
            if sure
            else f"WARNING: '{name}' states no unit, and is read as {unit.symbol}, which {evidence} makes "
            f"likeliest. --column {signal}=:UNIT gives another."
        )

    def keep(self, rows: Array | slice) -> None:
        self._rows = (np.arange(self._input_rows) if self._rows is None else self._rows)[rows]
        self.update({signal: values[rows] for signal, values in self.items()})

    def drop_titles(self, titles: Array) -> None:
        """Unlike a dropped row, a title gets no prediction."""
        self._records = np.flatnonzero(~titles)
        self.update({signal: values[self._records] for signal, values in self.items()})
        self._input_rows = len(self._records)

    def reverse(self) -> None:
        self.keep(slice(None, None, -1))

    def forget(self, signals: Collection[str]) -> None:
        self.choices = {signal: choice for signal, choice in self.choices.items() if signal not in signals}

    def frame_row(self, row: int) -> int:
        row = row if self._rows is None else self._rows[row]
        return int(row if self._records is None else self._records[row])

    def row_map(self) -> Array:
        rows = np.arange(self._input_rows)
        if self._rows is None:
            return rows
        if self._rows[0] > self._rows[-1]:
            return np.maximum(np.searchsorted(-self._rows, -rows, side="right") - 1, 0)
        return np.maximum(np.searchsorted(self._rows, rows, side="right") - 1, 0)
