"""Least squares over the draws of one virtual cell: the most probable ones, and others that fit too."""

from dataclasses import dataclass

import numpy as np

from socft.logs.run import Array
from socft.physics.cells.samples import Sample
from socft.physics.cells.virtual_cell import DRAWS, SOC_GRID, Cells
from socft.physics.cells.virtual_cycler import LABEL_ERROR, MISMATCH_SHARE, MISMATCH_V

NUDGE = 0.02
MOST_STEPS = 16
# The model is less exact under a heavy load and where the curve is steep. A row's error is expected to be a
# share of the sum of its polarisation, this floor, and the rise of the curve over this much SOC.
FLOOR_V, STEEP_SOC = 0.08, 0.05
# A closer fit than the least share has only learned one run's own ways. Without the most, a bad start would
# pass for noise, and the prior would hold the fit there.
LEAST_SHARE, MOST_SHARE = 0.025, 0.3
OUTLYING = 5.0  # the square of the expected errors at which a row counts half


@dataclass
class Problem:
    """The prior of the draws is normal about `centre`."""

    sample: Sample
    curve_V: Array
    centre: Array
    covariance: Array

    def __post_init__(self) -> None:
        self.load, self.voltage_V, self.run, self.facts = self.sample
        self.root = np.linalg.cholesky(self.covariance).T
        self.unroot = np.linalg.inv(self.root)
        self.firmness = self.unroot @ self.unroot.T

    def misfit_V(self, draws: Array) -> Array:
        return Cells.from_draws(draws, self.curve_V, lifelike=True).voltage_V(self.load) - self.voltage_V

    def error_V(self, draws: Array) -> float:
        return float(np.abs(self.misfit_V(draws[None])).mean())

    def most_probable(self) -> Array:
        """Gauss-Newton steps, each with the best of several dampings and lengths."""
        draws = self.centre
        for _ in range(MOST_STEPS):
            self._linearise(draws)
            gradient = self.slopes @ self._whitened(self.misfit_V(draws[None])[0]) + self.firmness @ (
                draws - self.centre
            )
            steps = [
                np.linalg.solve(self.curvature + damping * np.eye(DRAWS), gradient)
                for damping in (0, 3, 30, 300)
            ]
            steps += [steps[0] / 2, steps[1] * 1.6]
            tried = np.stack([draws, *(draws - np.clip(step, -2, 2) for step in steps)])
            costs = _cost(self._whitened(self.misfit_V(tried)), (tried - self.centre) @ self.unroot)
            draws = tried[costs.argmin()]
            if costs[0] - costs.min() < 0.5:
                break
        return draws

    def plausible(self, best: Array, count: int, rng: np.random.Generator) -> Array:
        """Refit from the best cell with the prior's centre moved at random, which samples the posterior."""
        # In opposite pairs, so that a few cells are not all more or all less resistive by chance.
        moves = rng.standard_normal(((count + count // 3 + 1) // 2, DRAWS))
        centres = self.centre + np.concatenate([moves, -moves]) @ self.root
        draws, inverse = np.tile(best, (len(centres), 1)), np.linalg.inv(self.curvature)
        errors = self._whitened(self.misfit_V(best[None]))
        # The first step is taken whole, or the cells would stay beside the best one.
        for shares in [(1.0,), *[(1.0, 0.3)] * 4]:
            steps = (errors @ self.slopes.T + (draws - centres) @ self.firmness) @ inverse
            tried = np.stack([np.clip(draws - share * steps, best - 4, best + 4) for share in shares])
            errors = np.stack([self._whitened(self.misfit_V(each)) for each in tried])
            costs = _cost(errors, (tried - centres) @ self.unroot)
            kept = costs.argmin(axis=0), np.arange(len(centres))
            draws, errors = tried[kept], errors[kept]
        return draws[np.argsort(costs.min(axis=0))[:count]]

    def _linearise(self, draws: Array) -> None:
        misfit_V = self.misfit_V(draws + NUDGE * np.eye(DRAWS + 1, DRAWS, k=-1))
        error_V = misfit_V[0]
        size_V = self._sizes_V()
        share = max(1.5 * np.median(np.abs(error_V) / size_V), LEAST_SHARE)
        robustness = 1 / (1 + (error_V / size_V / share) ** 2 / OUTLYING)
        self.weight = np.sqrt(robustness * self.facts / len(error_V)) / size_V / min(share, MOST_SHARE)
        self.noise_V = 1 / self.weight
        self.modes, sizes, _ = np.linalg.svd((self._mismatches_V(draws) * self.weight).T, full_matrices=False)
        self.discount = 1 - 1 / np.sqrt(1 + sizes**2)
        self.slopes = self._whitened((misfit_V[1:] - error_V) / NUDGE)
        self.curvature = self.slopes @ self.slopes.T + self.firmness

    def _sizes_V(self) -> Array:
        soc = self.load.soc[0]
        drop_V = np.abs(self.voltage_V - np.interp(soc, SOC_GRID, self.curve_V))
        surface = soc + 0.02 * self.load.lagged[3, 0]
        slope_V = np.abs(np.interp(surface, SOC_GRID, np.gradient(self.curve_V, SOC_GRID)))
        return FLOOR_V + drop_V + STEEP_SOC * np.minimum(slope_V, 15)

    def _whitened(self, misfit_V: Array) -> Array:
        """In standard deviations, with little counted against what a run's own straying would explain."""
        scaled = self.weight * misfit_V
        return scaled - (scaled @ self.modes * self.discount) @ self.modes.T

    def _mismatches_V(self, draws: Array) -> Array:
        """The ways in which one run differs from the others, each at its usual size.

        Without them, chance differences between runs a few kelvin apart would pass for a temperature law.
        """
        cell, load = Cells.from_draws(draws[None], self.curve_V, lifelike=True), self.load
        lags = load.lagged.copy()
        lags[:2] = lags[2]
        steady_V = cell.voltage_V(load._replace(rate=lags[2], lagged=lags))[0]
        soc, curve_V = load.soc[0], cell.open_circuit_V[0]
        slow_V = steady_V - np.interp(soc, SOC_GRID, curve_V)
        label_V = np.interp(soc, SOC_GRID, np.gradient(curve_V, SOC_GRID)) * (1.2 - soc)
        shapes = [
            MISMATCH_SHARE * slow_V,
            MISMATCH_V,
            MISMATCH_SHARE / 2 * (self.voltage_V - steady_V),
            LABEL_ERROR * label_V,
        ]
        member = np.unique(self.run)[:, None] == self.run
        # What all the runs share belongs to the cell.
        return np.array([shape * own for own in member - member.mean(axis=0) for shape in shapes])


def _cost(errors: Array, moves: Array) -> Array:
    return np.nan_to_num((errors**2).sum(axis=-1) + (moves**2).sum(axis=-1), nan=np.inf)
