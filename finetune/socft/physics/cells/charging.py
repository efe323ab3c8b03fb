"""Charges of a virtual cell as they come: from a rest, in steps, with a tail, or cut short."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from socft.logs.run import Array

ROWS = 150
REST_S = 600.0
# The share of the polarisation that is slow, and the share of the capacity over which it builds.
SLOW, LAG = 0.5, 0.015


@dataclass(frozen=True)
class Protocol:
    """Places are shares of the nominal capacity, from empty."""

    steps: tuple[tuple[float, float], ...] = ()  # from each place on, the rate over the first one
    last_c_rate: float | None = None  # of the constant-voltage tail; None if that is not logged
    start: float = 0.0
    stop: float = np.inf
    rests: bool = True
    unrelaxed: tuple[float, float] = (0.0, 0.0)  # what is left of the polarisation at each rest

    @classmethod
    def random(cls, rng: np.random.Generator) -> Self:
        last_c_rate = rng.uniform(0.02, 0.07) if rng.random() < 0.6 else None
        return cls(_steps(rng) if rng.random() < 0.12 else (), last_c_rate, rests=rng.random() < 0.5)

    def in_use(self, rng: np.random.Generator) -> Self:
        start = rng.uniform(0, 0.4)
        return replace(
            self,
            steps=_steps(rng) if rng.random() < 0.35 else self.steps,
            start=start,
            stop=start + rng.uniform(0.15, 0.8),
            rests=True,
            unrelaxed=(rng.uniform(-0.2, 0.05), rng.uniform(0, 0.25)),
        )

    def signals(
        self, place: Array, open_V: Array, loaded_V: Array, c_rate: float, top_V: float
    ) -> tuple[Array, Array, Array]:
        """Time, voltage and C-rate, from the voltage at rest and under a steady `c_rate` at each place."""
        full = np.interp(top_V, np.maximum.accumulate(open_V), place)
        start = min(self.start, 0.6 * full)
        along = np.linspace(0, 1, ROWS)
        rows = start + (min(self.stop, full) - start) * (along + 0.7 * along**3 * (1 - along))
        rest_V = np.interp(rows, place, open_V)
        polarisation_V = np.maximum(np.interp(rows, place, loaded_V) - rest_V, 0.003)
        load, lagged, level = np.zeros(ROWS), np.zeros(ROWS), 0.0
        for begins, share in ((start, 1.0), *((max(at, start), share) for at, share in self.steps)):
            change, level = (share - level) * (rows >= begins), share
            load += change
            lagged += change * (1 - SLOW * np.exp(-np.maximum(rows - begins, 0) / LAG))
        allowed = (top_V - rest_V) / polarisation_V
        held = np.logical_or.accumulate(allowed < lagged)
        load = np.where(held, np.minimum(allowed, load), load)
        volts = np.where(held, top_V, rest_V + polarisation_V * lagged)
        count = max(
            2, int(np.logical_and.accumulate(~held | (c_rate * load > (self.last_c_rate or np.inf))).sum())
        )
        c_rates, volts = c_rate * np.maximum(load[:count], 0.01), volts[:count]
        time_s = np.cumsum(
            np.minimum(3600 * np.diff(rows[:count], prepend=start) / c_rates, REST_S - 1) + 0.01
        )
        if not self.rests:
            return time_s, volts, c_rates
        before_V, after_V = (rest_V + self.unrelaxed[end] * polarisation_V * load for end in (0, 1))
        return (
            np.concatenate([[-REST_S, 0], time_s, time_s[-1] + np.array([1, REST_S])]),
            np.concatenate([before_V[[0, 0]], volts, after_V[[count - 1] * 2]]),
            np.concatenate([[0, 0], c_rates, [0, 0]]),
        )


def _steps(rng: np.random.Generator) -> tuple[tuple[float, float], ...]:
    count = rng.integers(1, 4)
    places, shares = np.sort(rng.uniform(0.2, 0.7, count)), np.cumprod(rng.uniform(0.55, 0.8, count))
    return tuple(zip(places.tolist(), shares.tolist(), strict=True))
