"""Estimates as lines and bands for an SVG. Its labels are HTML, so that they stay legible at any width."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from socft_cards.wording import number

POINTS = 500
SIZE = 1000  # of the SVG's square, which the page stretches


class Quantity(NamedTuple):
    columns: tuple[str, str, str]  # the estimate, and the ends of its interval
    label: str
    scale: float
    error_unit: str
    error_scale: float


QUANTITIES = {
    "soc": Quantity(("soc", "soc_low", "soc_high"), "State of charge (%)", 100, "points", 100),
    "soh": Quantity(("soh", "soh_low", "soh_high"), "State of health (%)", 100, "points", 100),
    "voltage": Quantity(("voltage_V", "voltage_low_V", "voltage_high_V"), "Voltage (V)", 1, "mV", 1000),
}


@dataclass(frozen=True)
class Estimate:
    """Means over short stretches of a log."""

    time_s: list[float]
    value: list[float]
    low: list[float]
    high: list[float]


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    x_ticks: list[str]
    y_ticks: list[str]  # from the top
    lines: list[str]  # the points of a polyline for each estimate
    bands: list[str]


def read_estimate(table: bytes, task: str) -> Estimate | None:
    """None for a table with no estimate in it."""
    import polars as pl

    columns, rows = ["time_s", *QUANTITIES[task].columns], pl.scan_csv(table, infer_schema=False)
    if not set(columns) <= set(rows.collect_schema()):
        return None
    numbers = rows.select(pl.col(columns).cast(pl.Float64, strict=False))
    stretch = (pl.int_range(pl.len(), dtype=pl.Int64) * POINTS // pl.len()).alias("stretch")
    finite = numbers.filter(pl.all_horizontal(pl.all().is_finite())).with_columns(stretch)
    means = finite.group_by("stretch").mean().sort("stretch").collect()
    return Estimate(*(means[column].to_list() for column in columns)) if len(means) else None


def charts(estimates: Sequence[Estimate], task: str) -> list[Chart]:
    """The estimates in their intervals, and below them the intervals alone, which may be too thin to see."""
    quantity = QUANTITIES[task]
    widths = []
    for each in estimates:
        half = [(high - low) / 2 for low, high in zip(each.low, each.high, strict=True)]
        widths.append(Estimate(each.time_s, half, [0.0] * len(half), half))
    return [
        _chart(f"{quantity.label}, in its 90 % interval", estimates, quantity.scale),
        _chart(f"The interval's half-width ({quantity.error_unit})", widths, quantity.error_scale),
    ]


def _chart(title: str, estimates: Sequence[Estimate], scale: float) -> Chart:
    times_s = [time_s for each in estimates for time_s in each.time_s]
    start_s, span_s = min(times_s), max(times_s) - min(times_s)
    unit, unit_s = ("days", 86400) if span_s > 4e5 else ("hours", 3600) if span_s > 7200 else ("minutes", 60)
    x_ticks = _ticks(0, span_s / unit_s)
    values = [scale * value for each in estimates for value in (*each.low, *each.high)]
    y_ticks = _ticks(min(values), max(values))

    def points(times_s: list[float], series: list[float]) -> list[str]:
        across = [_place((time_s - start_s) / unit_s, x_ticks) for time_s in times_s]
        return [f"{x},{SIZE - _place(scale * y, y_ticks)}" for x, y in zip(across, series, strict=True)]

    # The first point is doubled, since a line of one point is not drawn.
    lines = [(line := points(each.time_s, each.value))[:1] + line for each in estimates]
    bands = [points(each.time_s, each.low) + points(each.time_s, each.high)[::-1] for each in estimates]
    return Chart(
        title,
        f"Time ({unit})",
        [number(tick) for tick in x_ticks],
        [number(tick) for tick in reversed(y_ticks)],
        [" ".join(line) for line in lines],
        [" ".join(band) for band in bands],
    )


def _ticks(low: float, high: float) -> list[float]:
    """Round values at equal steps, from at most `low` to at least `high`."""
    span = max(high - low, 0.05)
    decade = 10.0 ** math.floor(math.log10(span / 6))
    step = next(factor * decade for factor in (1, 2, 5, 10) if 6 * factor * decade >= span)
    first = math.floor(low / step + 1e-6)
    last = max(math.ceil(high / step - 1e-6), first + 1)
    return [count * step for count in range(first, last + 1)]


def _place(value: float, ticks: list[float]) -> int:
    return round(SIZE * (value - ticks[0]) / (ticks[-1] - ticks[0]))
