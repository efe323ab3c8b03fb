"""Charges of one constant current, as curves of charge against voltage on a common grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from socft.logs.run import Array, Run
from socft.soh.charges import charge_on_grid, running_c_rate
from socft.soh.sweeps import USUAL_VOLTS_PER_C

MODES = 2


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

    def inputs(self, charge: Run) -> dict[str, Array]:
        """The arguments of `StepReader.read`, for one settled step."""
        curves = self.read([charge])
        seen = np.isfinite(curves.charge)
        conditions = np.c_[curves.c_rate, curves.temperature_C, curves.cycle]
        inputs = {"charge": np.where(seen, curves.charge, 0), "seen": seen, "conditions": conditions}
        return {name: values.astype(np.float32) for name, values in inputs.items()}

    def read(self, runs: Sequence[Run]) -> Curves:
        return Curves(
            np.array([charge_on_grid(run, self.voltage_V, self.volts_per_C, self.c_rate) for run in runs]),
            np.array([running_c_rate(run)[-1] for run in runs]),
            np.array([np.average(run.temperature_C, weights=run.step_s + 1e-9) for run in runs]),
            np.array([np.nan if run.soh is None else run.soh for run in runs]),
            np.array([-1.0 if run.cycle is None else run.cycle for run in runs]),
            np.unique([run.cell for run in runs], return_inverse=True)[1],
        )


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
    table = local_fit(increments, even, curves.soh - curves.soh.mean())
    return float(table[:, 3] @ table[:, 2] / max(table[:, 3] @ table[:, 0], 1e-9))


def local_fit(increments: Array, weights: Array, offsets: Array) -> Array:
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
