"""One SOH history from two kinds of evidence: what driving shows of the capacity, and what charges show."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from socft.logs.run import Array
from socft.soh.history import NORMAL_90
from socft.support.cache import whole_file

SOURCES = ("use", "charge")
# Standard deviations of SOH: before any evidence, and its drift over a day.
UNKNOWN, DRIFT_PER_DAY = 0.15, 0.002
# The share of a reading's variance that every reading of its source repeats.
LASTING = 0.3
# A run of surprises with one sign, less this allowance each, is taken for ageing that was not logged.
ALLOWED_DEVIATIONS = 0.75
MOST_IN_LEGEND = 12


class Evidence(NamedTuple):
    time_s: float
    soh: float
    spread: float
    source: str
    is_final: bool = True  # or else the source's next evidence includes it


@dataclass(frozen=True)
class Belief:
    """A Kalman filter on SOH, and on each source's lasting error in units of its spread."""

    time_s: float
    state: Array = field(default_factory=lambda: np.array([1.0, 0, 0]))
    covariance: Array = field(default_factory=lambda: np.diag([UNKNOWN**2, 1, 1]))
    shortfall: float = 0.0  # in deviations, summed as Page's test does

    def given(self, new: Evidence) -> "Belief":
        covariance = self.covariance + np.diag([DRIFT_PER_DAY**2 * (new.time_s - self.time_s) / 86400, 0, 0])
        seen = np.r_[1.0, [LASTING**0.5 * new.spread * (new.source == source) for source in SOURCES]]
        noise, surprise = (1 - LASTING) * new.spread**2, new.soh - seen @ self.state
        variance = seen @ covariance @ seen + noise
        shortfall = max(0.0, self.shortfall - surprise / variance**0.5 - ALLOWED_DEVIATIONS)
        covariance[0, 0] += noise * min(shortfall / 2, 1) ** 2
        variance = seen @ covariance @ seen + noise
        gain = covariance @ seen / variance
        return Belief(
            new.time_s,
            self.state + gain * surprise,
            covariance - np.outer(gain, gain) * variance,
            shortfall / 2,
        )


def history(evidence: Iterable[Evidence], capacity_Ah: float) -> pl.DataFrame:
    """A row for each piece of evidence, which rests on no later one."""
    ordered, rows = sorted(evidence), []
    kept, pending = Belief(ordered[0].time_s), None
    for new in ordered:
        if new.is_final:
            kept, pending = kept.given(new), pending if pending and pending.source != new.source else None
        else:
            pending = new
        belief = kept.given(pending._replace(time_s=new.time_s)) if pending else kept
        soh, half_width = belief.state[0], NORMAL_90 * belief.covariance[0, 0] ** 0.5
        rows.append(
            (new.time_s, soh, soh - half_width, soh + half_width, soh * capacity_Ah, new.source, new.soh)
        )
    names = ["time_s", "soh", "soh_low", "soh_high", "capacity_Ah", "source", "reading"]
    return pl.DataFrame(rows, schema=names, orient="row")


def plot_histories(histories: Mapping[str, pl.DataFrame], path: Path) -> None:
    """One vehicle with its readings, or a fleet."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes, handles = figure.subplots(), {}
    for name, table in histories.items():
        days = (table["time_s"] - table["time_s"][0]) / 86400
        (line,) = axes.plot(days, 100 * table["soh"], marker="o" if len(table) == 1 else None)
        band = 100 * table["soh_low"], 100 * table["soh_high"]
        axes.fill_between(
            days, *band, color=line.get_color(), alpha=0.25 / len(histories) ** 0.5, linewidth=0
        )
        handles[name.replace("$", r"\$")] = line
        for source, marker in zip(SOURCES, "x.", strict=True) if len(histories) == 1 else ():
            if (own := table["source"] == source).any():
                points = days.filter(own), 100 * table["reading"].filter(own)
                handles[f"Reading from {source}"] = axes.plot(*points, marker, color="0.4")[0]
    axes.set(xlabel="Days", ylabel="SOH (%), with its 90 % interval")
    axes.grid(alpha=0.3)
    if len(handles) <= MOST_IN_LEGEND:
        axes.legend(handles.values(), handles.keys(), frameon=False)
    with whole_file(path) as draft:
        figure.savefig(draft, format="png", dpi=130)
