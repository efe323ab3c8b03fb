"""A table's chosen columns as numbers in the product's units, while the log is being cleaned."""

from collections.abc import Collection
from dataclasses import replace
from string import ascii_letters

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs.cleaning import clock, pack, temperature
from socft.logs.formats import values as cells
from socft.logs.formats.columns import Candidates, Column
from socft.logs.formats.table import Table
from socft.logs.formats.vocabulary import REQUIRED, UNITS, Unit, meanings
from socft.logs.log import Choice, ReadOptions
from socft.logs.run import Array

_SHARED_IN_PARALLEL = ("current", "charged", "discharged", "counter")
_EXCEL_DAYS_TO_1970 = 25569
_UNIX_YEARS_S = (3e8, 5e9)  # 1979 to 2128


def unit_with_scale(signal: str, scale: float) -> Unit | None:
    return next((unit for unit in UNITS[signal] if 0.75 < scale / unit.scale < 1.33), None)


class Signals(dict[str, Array]):
    """The values of each signal, with the column that it came from and the input rows that remain."""

    def __init__(
        self, table: Table, frame: pl.DataFrame, found: Candidates, options: ReadOptions, later: bool = False
    ) -> None:
        self.file, self.options = table.name, options
        self.later = later  # a later piece of a log, whose columns, units and cell count are settled
        self.series = options.series
        self.columns: dict[str, Column] = {}
        self.choices: dict[str, Choice] = {}
        self.notes: list[str] = []
        self.unsettled: set[str] = set()  # signals whose unit nothing has shown yet
        self._frame, self._found, self._decimal_comma = frame, found, table.decimal_comma
        self._read_time()
        for signal in (
            "voltage",
            "current",
            "charged",
            "discharged",
            "counter",
            "soc",
            "soh",
            "cycle",
            "step",
        ):
            self._read_number(signal)
        self._read_cells()
        self._read_temperature()
        self._read_state()
        self._rows: Array | None = None
        self._input_rows = len(frame)
        self._check_legible()
        if not table.only_records:
            self._drop_titles()

    @property
    def time_name(self) -> str:
        return self.columns["time"].name

    @property
    def _time_key(self) -> str:
        return "step_time" if "step_time" in self.choices else "time"

    def keep(self, rows: Array | slice) -> None:
        self._rows = (np.arange(self._input_rows) if self._rows is None else self._rows)[rows]
        self.update({signal: values[rows] for signal, values in self.items()})

    def reverse(self) -> None:
        self.keep(slice(None, None, -1))

    def forget(self, signals: Collection[str]) -> None:
        self.choices = {signal: choice for signal, choice in self.choices.items() if signal not in signals}

    def row_map(self) -> Array:
        rows = np.arange(self._input_rows)
        if self._rows is None:
            return rows
        if self._rows[0] > self._rows[-1]:
            return np.maximum(np.searchsorted(-self._rows, -rows, side="right") - 1, 0)
        return np.maximum(np.searchsorted(self._rows, rows, side="right") - 1, 0)

    def rescale(self, signal: str, unit: Unit, evidence: str) -> None:
        self.unsettled.discard(signal)
        key = self._time_key if signal == "time" else signal
        if unit.scale == 1 and self.choices[key].unit.lstrip("-±") in ("", unit.symbol):
            return
        self[signal] = self[signal] * unit.scale
        turned = self.choices[key].unit.rstrip(ascii_letters)
        self.choices[key] = replace(self.choices[key], unit=turned + unit.symbol)
        self.notes.append(f"'{self.columns[signal].name}' is in {unit.symbol}, as {evidence} shows.")

    def time_is_step_time(self) -> bool:
        """Whether the time falls back because steps start, which a column called just Time may do."""
        if "step_time" in self.choices:
            return True
        falls = np.flatnonzero(np.diff(self["time"]) < 0)
        if self.columns["time"].rank == 0 or self.columns["time"].plain or "time" not in self.choices:
            return False
        if "step" in self:
            return len(falls) > 1 and bool((np.diff(self["step"])[falls] != 0).all())
        return len(falls) > 1 and "clock" in self

    def _cells(self, column: Column) -> pl.Series:
        return self._frame[str(column.index)]

    def _choose(self, signal: str, column: Column, values: Array, unit: str = "") -> None:
        self[signal], self.columns[signal], self.choices[signal] = values, column, Choice(column.name, unit)

    def _unreadable(self, signal: str, column: Column) -> LogError:
        example = self._cells(column).drop_nulls().head(1).to_list()
        holds = f"holds {str(example[0])[:40]!r}, not numbers" if example else "is empty"
        return LogError(
            f"{self.file}: '{column.name}' {holds}. Name the {signal} with --column {signal}=NAME."
        )

    def _unit(self, signal: str, column: Column) -> Unit:
        if column.unknown_unit:
            symbols = ", ".join(unit.symbol for unit in UNITS[signal])
            raise LogError(
                f"{self.file}: the unit '{column.unknown_unit}' of '{column.name}' is not one that socft "
                f"knows. State it with --column {signal}=:UNIT ({symbols})."
            )
        if column.unit is None:
            self.unsettled.add(signal)
        return column.unit or UNITS[signal][0]

    def _read_number(self, signal: str) -> None:
        for column in self._found[signal]:
            values = cells.numbers(self._cells(column), self._decimal_comma)
            if _any_number(values) or (self.later and signal == "voltage"):
                break
        else:
            if signal in REQUIRED and self._found[signal]:
                raise self._unreadable(signal, self._found[signal][0])
            return
        if signal not in UNITS:
            self._choose(signal, column, values)
            return
        unit = self._unit(signal, column)
        scale: float | Array = unit.scale
        if (written := cells.unit_scales(self._cells(column), signal)) is not None:
            scale = written
            self.unsettled.discard(signal)
        if signal in _SHARED_IN_PARALLEL:
            scale = scale / self.options.parallel
        self._choose(signal, column, values if np.all(scale == 1) else values * scale, unit.symbol)
        self._infer_unit(signal)
        rivals = [other.name for other in self._found[signal][1:] if other.rank == column.rank]
        if signal in REQUIRED and rivals and not column.plain and column is self._found[signal][0]:
            self.notes.append(f"Took the {signal} from '{column.name}', not '{rivals[0]}'; --column chooses.")

    def _read_cells(self) -> None:
        """The single cells of a pack, and from them the voltage of its mean cell."""
        taken = {column.index for column in self.columns.values()}

        def volts(column: Column) -> Array:
            return pack.cell_volts(cells.numbers(self._cells(column), self._decimal_comma), column.unit)

        columns = pack.in_order(
            [column for column in self._found["cell_voltages"] if column.index not in taken]
        )
        ends = [next(iter(self._found[signal]), None) for signal in ("cell_min", "cell_max")]
        each_V = np.column_stack([volts(column) for column in columns]) if columns else None
        if each_V is not None and (self.later or np.isfinite(each_V).any(axis=0).sum() > 1):
            self._use_cells(columns, each_V)
        elif ends[0] and ends[1]:
            self._use_extremes(ends[0], ends[1], np.column_stack([volts(ends[0]), volts(ends[1])]))
        if "voltage" not in self:
            raise self._unreadable("voltage", self._found["cell_voltages"][0])
        if self.series > 1:
            self["voltage"] = self["voltage"] / self.series

    def _use_cells(self, columns: list[Column], each_V: Array) -> None:
        if "voltage" not in self:
            count = len(columns) if self.later else int(np.isfinite(each_V).any(axis=0).sum())
            count = self.series if self.series > 1 else count
            self["voltage"], self.columns["voltage"] = pack.mean_cell_V(each_V) * count, columns[0]
            self.choices["voltage"] = Choice("the cells' sum", "V", tuple(column.name for column in columns))
        if not self.later:
            if not self._count_cells(pack.counts_by_cells(self["voltage"], each_V), columns[0]):
                return
            used = pack.fitted_columns(each_V, self.series)
            columns, each_V = [columns[k] for k in used], each_V[:, used]
            if len(columns) < self.series:
                self.notes.append(f"WARNING: only {len(columns)} of its {self.series} cells have a column.")
        names = tuple(column.name for column in columns)
        self["cell_voltages"] = each_V
        self.choices["cell_voltages"] = Choice(f"{names[0]} … {names[-1]}", "", names)

    def _use_extremes(self, lowest: Column, highest: Column, ends_V: Array) -> None:
        if self.later or (
            "voltage" in self and self._count_cells(pack.counts_by_extremes(self["voltage"], ends_V), lowest)
        ):
            self["extremes"] = ends_V
            for signal, column in (("cell_min", lowest), ("cell_max", highest)):
                self.choices[signal] = Choice(column.name, column.unit.symbol if column.unit else "")

    def _count_cells(self, counts: range, witness: Column) -> bool:
        """Settle the count in series. False where the columns turn out not to be this battery's cells."""
        if not counts or (counts[-1] == 1 and witness.rank):
            return False
        self.series = pack.settled_count(self.file, counts, self.options.series, witness.name)
        if self.series != self.options.series:
            self.notes.append(f"Its cell voltages show {self.series} cells in series.")
        return True

    def _infer_unit(self, signal: str) -> None:
        if signal not in self.unsettled or signal not in ("voltage", "soc", "soh"):
            return
        known = self[signal][np.isfinite(self[signal])]
        if not len(known):
            return
        # A pack may reach 1000 V, but no battery goes beyond.
        if (signal == "voltage" and np.median(known) > 1000) or (
            signal != "voltage" and np.quantile(known[:: len(known) // 10_000 + 1], 0.9) > 2
        ):
            self.rescale(signal, UNITS[signal][1], "its size")

    def _read_time(self) -> None:
        self._read_clock()
        for signal in ("time", "step_time"):
            for column in self._found[signal]:
                values, kind = cells.times(self._cells(column), self._decimal_comma)
                if _any_number(values):
                    self._use_time(signal, column, values, kind)
                    return
        column = next(iter(self._found["clock"] or self._found["time"] or self._found["step_time"]))
        if "clock" in self:
            self["time"], self.columns["time"] = _from_first(self["clock"]), self.columns["clock"]
            return
        values, kind = cells.times(self._cells(column), self._decimal_comma)
        if not _any_number(values):
            raise self._unreadable("time", column)
        self._use_time("time", column, values, kind)

    def _read_clock(self) -> None:
        for column in self._found["clock"]:
            values, kind = cells.times(self._cells(column), self._decimal_comma)
            dates = values if kind == "date" else _numbered_dates(values) if kind == "number" else None
            if dates is not None and _any_number(dates):
                self._choose("clock", column, dates)
                return

    def _use_time(self, signal: str, column: Column, values: Array, kind: cells.TimeKind) -> None:
        if "clock" in self:
            column = replace(column, unknown_unit="")  # the clock will show it
        unit = self._unit("time", column) if kind == "number" else None
        if unit and column.unit is None and (dates := _numbered_dates(values)) is not None:
            values, kind, unit = dates, "date", None
            self.unsettled.discard("time")
        self["time"], self.columns["time"] = (
            values if not unit or unit.scale == 1 else values * unit.scale,
            column,
        )
        self.choices[signal] = Choice(column.name, unit.symbol if unit else "")
        dated_by_day = "clock" in self and clock.resolution_s(self["clock"]) == cells.DAY_S
        if kind == "duration" and dated_by_day and np.nanmax(values) < cells.DAY_S and column.rank:
            values, kind = self["clock"] + values, "date"
        elif dated_by_day:
            del self["clock"], self.choices["clock"]
        if kind == "date":
            self["clock"], self["time"] = values, _from_first(values)
        elif kind == "duration" and signal == "time":
            self["time"] = clock.past_midnight(values)
        if kind != "date" and "clock" in self:
            self._check_against_clock(column)

    def _check_against_clock(self, column: Column) -> None:
        ratio = clock.clock_ratio(self["time"], self["clock"])
        if ratio is None or column.unit_by_user:
            return
        stated = column.unit.scale if column.unit and self.choices[self._time_key].unit else 1
        unit = unit_with_scale("time", ratio * stated)
        if unit and ("time" in self.unsettled or unit.scale != stated):
            self["time"] = self["time"] / stated
            self.rescale("time", unit, "the wall clock")
        elif abs(ratio - 1) > 0.1:
            self.notes.append(
                f"The wall clock runs {ratio:.2f} times as fast as '{column.name}', which was used."
            )

    def _read_temperature(self) -> None:
        taken = {column.index for column in self.columns.values()}
        sensors = [column for column in self._found["temperature"] if column.index not in taken]
        for column in sensors:
            values = cells.numbers(self._cells(column), self._decimal_comma)
            if unit := temperature.sensor_unit(column, values):
                celsius = values if unit.symbol == "C" else values * unit.scale + unit.offset
                self._choose("temperature", column, celsius, unit.symbol)
                if column.unit is None and unit.symbol == "C":
                    self.unsettled.add("temperature")
                return
        if sensors:
            others = f" (and {len(sensors) - 1} more)" if len(sensors) > 1 else ""
            self.notes.append(f"'{sensors[0].name}'{others} holds no usable temperature.")

    def _read_state(self) -> None:
        for column in self._found["state"]:
            directions = cells.directions(self._cells(column))
            if directions.any() or column.named_by_user:
                self._choose("state", column, directions)
                return

    def _check_legible(self) -> None:
        """Dropping many rows for the way that they are written would leave a biased log."""
        known = {signal: np.isfinite(self[signal]) for signal in REQUIRED}
        for signal in (signal for signal in REQUIRED if not known[signal].all()):
            others = np.logical_and(*(known[other] for other in REQUIRED if other != signal))
            failed = self._cells(self.columns[signal]).filter(others & ~known[signal]).cast(pl.String)
            failed = failed.filter(failed.str.contains(r"\d"))
            if len(failed) > max(3, 0.02 * len(others)):
                raise LogError(
                    f"{self.file}: {len(failed):,} cells of '{self.columns[signal].name}' cannot be read, "
                    f"such as {failed[0][:40]!r}. Export the column in one plain format."
                )

    def _drop_titles(self) -> None:
        """Blank lines, titles and repeated headers are not rows of the log."""
        blank = np.isnan(self["time"]) & np.isnan(self["voltage"]) & np.isnan(self["current"])
        if not blank.any():
            return
        for signal in ("voltage", "current"):
            self._check_same_columns(signal, self._cells(self.columns[signal]).filter(blank))
        self.update({signal: values[~blank] for signal, values in self.items()})
        self._input_rows -= int(blank.sum())

    def _check_same_columns(self, signal: str, titles: pl.Series) -> None:
        name = self.columns[signal].name
        for title in titles.cast(pl.String).drop_nulls().unique().head(1000):
            later = [(meaning.signal, meaning.unit) for meaning in meanings(title.strip())]
            first = [(meaning.signal, meaning.unit) for meaning in meanings(name)]
            if later != first and any(kind in REQUIRED and unit for kind, unit in later):
                raise LogError(
                    f"{self.file}: part-way down, a second header puts '{title.strip()}' where '{name}' was. "
                    "Split the file there."
                )


def _any_number(values: Array) -> bool:
    return bool(np.isfinite(values[:100]).any() or np.isfinite(values).any())


def _from_first(clock_s: Array) -> Array:
    # Seconds from 1970 carry rounding errors of a fraction of a microsecond.
    return np.round(clock_s - clock_s[np.isfinite(clock_s)][0], 6)


def _numbered_dates(values: Array) -> Array | None:
    """Seconds from 1970, if the numbers are Unix times in any unit, or a spreadsheet's days."""
    known = values[:10_000][np.isfinite(values[:10_000])]
    if not len(known):
        return None
    typical = float(np.median(known))
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_YEARS_S[0] < typical / per_second < _UNIX_YEARS_S[1] and known.min() > 0.9 * typical:
            return values / per_second
    if 30_000 < typical < 70_000 and len(known) > 1 and np.median(np.abs(np.diff(known))) < 0.005:
        return np.round((values - _EXCEL_DAYS_TO_1970) * cells.DAY_S, 3)
    return None
