"""Summarise the aged charges of one cell type as a few reference curves of charge against voltage.

This is the closed-form half of adaptation. The network learns how a sibling cell may differ from them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from socft.logs.run import Array, Run
from socft.soh.charges import charge_on_grid, running_c_rate

# Charges this far apart in SOH, log rate and kelvin count as equally unlike.
NEIGHBOURHOOD = np.array([0.03, 0.15, 8.0])
MODES = 2
LEAST_POINTS = 3  # of the grid, for a charge to be read
# The polarisation of a typical energy cell, used until the logs hold two rates.
USUAL_VOLTS_PER_C = 0.1


class Curves(NamedTuple):
    charge: Array  # [charges, points]: a share of the capacity, NaN outside each charge
    c_rate: Array
    temperature_C: Array
    soh: Array
    cycle: Array  # −1 where it is not known
    cell: Array  # a number for each cell

    def where(self, rows: Array) -> "Curves":
        return Curves(*(column[rows] for column in self))


@dataclass(frozen=True)
class Grid:
    """Where charges are read, and how those at other rates are lined up with the usual one."""

    voltage_V: Array
    volts_per_C: float
    c_rate: float

    @classmethod
    def fit(cls, runs: Sequence[Run], points: int) -> Self:
        sample = runs[:: max(1, len(runs) // 60)]
        rates = np.array([running_c_rate(run)[-1] for run in sample])
        usual = float(np.median(rates))
        grid = cls(_spaced(sample, points), USUAL_VOLTS_PER_C / max(usual, 1.0) ** 0.5, usual)
        if np.ptp(rates) < 0.2 * usual:
            return grid
        candidates = [cls(grid.voltage_V, volts, usual) for volts in np.geomspace(0.02, 0.25, 9)]
        return min(candidates, key=lambda candidate: _disagreement(candidate.read(sample)))

    def read(self, runs: Sequence[Run]) -> Curves:
        return Curves(
            np.array([charge_on_grid(run, self.voltage_V, self.volts_per_C, self.c_rate) for run in runs]),
            np.array([running_c_rate(run)[-1] for run in runs]),
            np.array([np.average(run.temperature_C, weights=run.step_s + 1e-9) for run in runs]),
            np.array([np.nan if run.soh is None else run.soh for run in runs]),
            np.array([-1.0 if run.cycle is None else run.cycle for run in runs]),
            np.unique([run.cell for run in runs], return_inverse=True)[1],
        )


def references(curves: Curves, count: int) -> tuple[Array, Array]:
    """Reference curves, [count, points - 1, 4 + MODES], and where each one stands, [count, 6].

    For each interval of the grid: its charge, the change of that with SOH, its scatter, the share of nearby
    charges that cross it, and the main modes of what SOH does not explain.
    For each reference: SOH, rate, temperature, fade since new, the scatter of SOH, and the count of charges.
    """
    places = np.c_[curves.soh, np.log(curves.c_rate), curves.temperature_C] / NEIGHBOURHOOD
    weights = _nearness(places, centres_of(places, count))
    charges = weights.sum(axis=1)
    weights /= charges[:, None]
    soh = weights @ curves.soh
    offsets = curves.soh - soh[:, None]
    increments = np.diff(curves.charge, axis=1)
    tables = np.array([_local_fit(increments, *near) for near in zip(weights, offsets, strict=True)])
    spread = np.sqrt((weights * offsets**2).sum(axis=1))
    conditions = weights @ curves.c_rate, weights @ curves.temperature_C
    return tables, np.c_[soh, *conditions, curves.soh.max() - soh, spread, charges]


def _spaced(runs: Sequence[Run], points: int) -> Array:
    """Half evenly in voltage and half evenly in charge, so that an LFP plateau gets its share of points."""
    low = np.quantile([run.voltage_V[0] for run in runs], 0.1) + 0.002
    high = np.quantile([run.voltage_V.max() for run in runs], 0.9) - 0.004
    fine_V = np.linspace(low, max(high, low + 0.01), 400)
    increments = np.diff([charge_on_grid(run, fine_V, 0.0, 0.0) for run in runs], axis=1)
    charged = np.r_[0, np.cumsum(np.nansum(increments, axis=0))]
    position = np.linspace(0, 1, len(fine_V)) + charged / max(charged[-1], 1e-9)
    return np.interp(np.linspace(0, position[-1], points), position, fine_V)


def _disagreement(curves: Curves) -> float:
    """The share of the curves' size that a straight line in SOH leaves unexplained."""
    increments = np.diff(curves.charge, axis=1)
    even = np.full(len(increments), 1 / len(increments))
    table = _local_fit(increments, even, curves.soh - curves.soh.mean())
    return float(table[:, 3] @ table[:, 2] / max(table[:, 3] @ table[:, 0], 1e-9))


def centres_of(places: Array, count: int) -> Array:
    """K-means from farthest-point seeds, which needs no random numbers."""
    centres = places[[places[:, 0].argmax()]]
    nearest = np.full(len(places), np.inf)
    while len(centres) < count:
        nearest = np.minimum(nearest, distances_to(places, centres[-1:])[0])
        centres = np.r_[centres, places[[nearest.argmax()]]]
    for _ in range(3):
        members = distances_to(places, centres).argmin(axis=0) == np.arange(count)[:, None]
        centres = (members @ places + centres) / (members.sum(axis=1, keepdims=True) + 1)
    return centres


def distances_to(places: Array, centres: Array) -> Array:
    return np.linalg.norm(places - centres[:, None], axis=2)


def _nearness(places: Array, centres: Array) -> Array:
    """Kernel weights, widened where check-ups are sparse. A floor fills voltages that no neighbour has."""
    distances = distances_to(places, centres)
    third = np.sort(distances, axis=1)[:, [min(2, len(places) - 1)]]
    scaled = distances / np.maximum(0.7 * third, 1.0)
    return np.exp(-(scaled**2) / 2) + 1e-3 / (1 + scaled**4)


def _local_fit(increments: Array, weights: Array, offsets: Array) -> Array:
    """A weighted line in SOH for each interval, and what it leaves."""
    seen = np.isfinite(increments)
    increments = np.where(seen, increments, 0.0)
    support = weights @ seen
    shares = weights[:, None] * seen / np.maximum(support, 1e-30)
    mean, centred = (shares * increments).sum(axis=0), offsets[:, None] - offsets @ shares
    # Where SOH barely varies, the slope falls back on charge in proportion to capacity.
    prior = 0.004**2
    slope = ((shares * centred * increments).sum(axis=0) + prior * mean) / (
        (shares * centred**2).sum(axis=0) + prior
    )
    left = seen * (increments - mean - slope * centred)
    level = np.maximum(mean - slope * (offsets @ shares), 0.3 * mean)
    return np.c_[level, slope, np.sqrt((shares * left**2).sum(axis=0)), support, _modes(left, weights)]


def _modes(left: Array, weights: Array) -> Array:
    """The principal components of the cumulative curves, as increments of one standard deviation."""
    cumulative = np.cumsum(left, axis=1)
    cumulative = (cumulative - cumulative.mean(axis=1, keepdims=True)) * np.sqrt(weights)[:, None]
    sizes, directions = np.linalg.eigh(cumulative.T @ cumulative)
    scores = cumulative @ directions[:, -MODES:] / np.sqrt(np.maximum(sizes[-MODES:], 1e-14))
    modes = (left * np.sqrt(weights)[:, None]).T @ scores[:, ::-1]
    return modes * np.where(modes.sum(axis=0) < 0, -1, 1)
