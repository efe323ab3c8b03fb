"""What a cell's voltage does that the virtual cell cannot: a smooth correction, learned from the misfit.

It is a Gaussian process over SOC and temperature, for an offset and for the resistance at three time scales.
Each twin gets its own draw from the posterior, so the twins agree with the cell where it was measured and
err in different ways elsewhere.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve

from socft.logs.run import Array, Run
from socft.physics.cells.virtual_cell import LAGS_S, SOC_GRID, Cells, Load
from socft.physics.circuit.lag import lagged

# Standard deviations before any measurement: of the offset, in volts and in SOC, and of each resistance.
OFFSET_V, OFFSET_SOC, RESISTANCE_SHARE = 0.003, 0.005, 0.045
STEEPEST_V = 6.0  # for each unit of SOC
# How far a correction carries: a short and a long way in SOC, and over some and all temperatures.
REACHES_SOC, REACHES_K = (0.08, 0.4), (30.0, 300.0)
SLOW_LAGS = slice(2, 6)  # of LAGS_S: two for each of the slower time scales
TEMPERATURE_GRID_C = np.arange(-50.0, 101.0)
NEGLIGIBLE = 0.003  # of a kernel's largest eigenvalue


@dataclass(frozen=True)
class Discrepancy:
    weights: Array  # [twins, terms, SOC modes, temperature modes]
    offset_V: Array  # on SOC_GRID
    resistance: Array  # on TEMPERATURE_GRID_C

    @classmethod
    def fit(
        cls, cells: Cells, load: Load, misfit_V: Array, noise_V: Array, rng: np.random.Generator
    ) -> "Discrepancy":
        """`misfit_V` is each cell's voltage less the measured one, as [cells, rows]."""
        slope_V = np.gradient(np.median(cells.open_circuit_V, axis=0), SOC_GRID).clip(0, STEEPEST_V)
        resistance = np.median(cells.heat_resistance(TEMPERATURE_GRID_C[None], np.ones(1)), axis=0)
        prior = cls(np.empty(0), np.hypot(OFFSET_V, OFFSET_SOC * slope_V), RESISTANCE_SHARE * resistance)
        design = prior._basis(load) / noise_V[:, None]
        # With the prior's mean and the measurements moved at random, least squares samples the posterior.
        targets = rng.standard_normal(misfit_V.shape) - misfit_V / noise_V
        pulls = targets @ design + rng.standard_normal((len(targets), design.shape[1]))
        weights = solve(design.T @ design + np.eye(design.shape[1]), pulls.T, assume_a="pos").T
        return cls(
            weights.reshape(len(weights), -1, _SOC_MODES.shape[1], _TEMPERATURE_MODES.shape[1]),
            prior.offset_V,
            prior.resistance,
        )

    def voltage_V(self, twin: int, run: Run) -> Array:
        """What to add to a twin's voltage in each row of a run."""
        assert run.soc is not None
        lags = lagged(run.c_rate, run.step_s, LAGS_S[SLOW_LAGS]).T
        terms, by_soc, by_temperature = self._factors(run.soc, run.temperature_C, run.c_rate, lags)
        return np.einsum(
            "rk,rk->r", terms, np.einsum("krt,rt->rk", by_soc @ self.weights[twin], by_temperature)
        )

    def of(self, twins: Array) -> "Discrepancy":
        return replace(self, weights=self.weights[twins])

    def mean_V(self, load: Load) -> Array:
        """What to add to the twins' mean voltage under one row of loads."""
        terms, by_soc, by_temperature = self._factors_of(load)
        return np.einsum("rk,krt,rt->r", terms, by_soc @ self.weights.mean(axis=0), by_temperature)

    def each_V(self, load: Load) -> Array:
        return self.weights.reshape(len(self.weights), -1) @ self._basis(load).T

    def _basis(self, load: Load) -> Array:
        return np.einsum("rk,rs,rt->rkst", *self._factors_of(load)).reshape(load.soc.shape[1], -1)

    def _factors_of(self, load: Load) -> tuple[Array, Array, Array]:
        return self._factors(load.soc[0], load.temperature_C[0], load.rate[0], load.lagged[SLOW_LAGS, 0])

    def _factors(
        self, soc: Array, temperature_C: Array, rate: Array, lags: Array
    ) -> tuple[Array, Array, Array]:
        place, degrees = _nearest(soc, SOC_GRID), _nearest(temperature_C, TEMPERATURE_GRID_C)
        resistance = self.resistance[degrees] * _NEAR_EMPTY[place]
        currents = rate, lags[:2].mean(axis=0), lags[2:].mean(axis=0)
        terms = np.column_stack([self.offset_V[place], *(resistance * current for current in currents)])
        return terms, _SOC_MODES.take(place, axis=0), _TEMPERATURE_MODES.take(degrees, axis=0)


def _nearest(values: Array, grid: Array) -> Array:
    return np.rint((values - grid[0]) / (grid[1] - grid[0])).astype(int).clip(0, len(grid) - 1)


def _modes(grid: Array, reaches: tuple[float, ...]) -> Array:
    """Curves on `grid` whose sum, with standard normal weights, is a draw from the process."""
    distance = grid[:, None] - grid
    variances, shapes = np.linalg.eigh(np.mean([np.exp(-((distance / far) ** 2) / 2) for far in reaches], 0))
    kept = variances > NEGLIGIBLE * variances[-1]
    # The sign of an eigenvector is up to the library.
    return shapes[:, kept] * np.sign(shapes[0, kept]) * np.sqrt(variances[kept])


_SOC_MODES, _TEMPERATURE_MODES = _modes(SOC_GRID, REACHES_SOC), _modes(TEMPERATURE_GRID_C, REACHES_K)
_NEAR_EMPTY = np.minimum(1 + (0.3 / (SOC_GRID.clip(0) + 0.1)) ** 2, 4)
