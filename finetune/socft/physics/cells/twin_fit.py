"""Finds virtual cells that could have given a user's measurements.

They agree on what the runs show. On the rest, such as the resistance at a temperature that was never tested,
they differ as much as cells do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from socft.logs.run import GAP_S, Array, Run
from socft.physics.cells.discrepancy import Discrepancy
from socft.physics.cells.electrodes import random_open_circuit_V
from socft.physics.cells.fleet import random_chemistry
from socft.physics.cells.knowledge import NAMES, Fit, Knowledge
from socft.physics.cells.virtual_cell import (
    DRAWS,
    HEAT_LAG_S,
    HYSTERESIS_RATES,
    LAGS_S,
    SOC_GRID,
    Cells,
    Load,
)
from socft.physics.cells.virtual_cycler import BLOCK_S, LABEL_ERROR, MISMATCH_SHARE, MISMATCH_V
from socft.physics.circuit.lag import lagged, relax

ROWS = 1200
CURVES = 200
# A model's errors last for minutes, so a run holds far fewer independent facts than rows.
FACTS_PER_RUN = 120
NUDGE = 0.02
UNSEEN_MISMATCH = 1.5  # new runs stray further than those that were fitted
LEAST_ROUGHNESS = 0.35  # however well one run is fitted, the next is on another day
BEND = 0.1  # measured cells lose more in the cold than Arrhenius's law says, so twins' laws bend
# A parent's cell is the same type if, as it is, it misses by under this many times a new fit, plus this.
AGREEING, AGREEING_V = 2.5, 0.02
MISMATCHED_RUNS = 16  # beyond this many, runs share their strays, which keeps the fit quick
MOST_OF_THE_RANGE = 0.55
UNLIKE_V = 0.045


class _Curve(NamedTuple):
    chemistry: str
    volts: Array
    lower_V: float
    upper_V: float


@dataclass(frozen=True)
class Twins:
    cells: Cells
    discrepancy: Discrepancy
    chemistry: str
    lower_V: float
    upper_V: float
    error_V: float  # the best fit's mean absolute error
    roughness: float  # how far they should stray from their model, as a share of the fleet's straying
    fit: Fit
    inherited: str  # in words, for the card
    is_same_type: bool  # as the cell that was known


def fit_twins(
    runs: Sequence[Run], count: int, rng: np.random.Generator, known: Knowledge | None = None
) -> Twins:
    known = known or Knowledge.assumed()
    load, voltage_V, run_of_row = _sample_rows(runs, rng)
    facts = min(FACTS_PER_RUN * sum(min(run.hours, 1.0) for run in runs), len(voltage_V))
    # Beyond the SOC that was tested, a twin follows the curve it started from: so start from several.
    curves = _closest_curves(load, voltage_V, 1 if np.ptp(load.soc) > MOST_OF_THE_RANGE else 4, known)
    problem = partial(_Problem, load, voltage_V, run_of_row, facts=facts)
    problems = [problem(curve.volts, known.centre(curve.chemistry), np.eye(DRAWS)) for curve in curves]
    best, inherited = [problems[0].most_probable()], _population_in_words(known)
    if (parent := known.cell) is not None:
        related = problem(parent.curve_V, parent.draws, parent.covariance)
        own_V, its_V = (
            np.abs(x.misfit_V(at[None])).mean() for x, at in ((problems[0], best[0]), (related, parent.draws))
        )
        if its_V < AGREEING * own_V + AGREEING_V:
            curves, problems = [_Curve(parent.chemistry, parent.curve_V, *parent.limits_V)], [related]
            best, inherited = (
                [related.most_probable()],
                f"the physics of its cell, which fits these logs within {1000 * its_V:.0f} mV.",
            )
        else:
            inherited += (
                f" The physics of its own cell was set aside: it misses these logs by {1000 * its_V:.0f} mV."
            )
    best += [other.most_probable() for other in problems[1:]]
    each = count // len(curves)
    draws = [problem.plausible(found, each, rng) for problem, found in zip(problems, best, strict=True)]
    misfit_V = problems[0].misfit_V(best[0][None])
    # A cell that keeps close to the model gets twins that do too, or they would blur what it shows.
    polarisation_V = abs(np.mean(voltage_V - np.interp(load.soc[0], SOC_GRID, curves[0].volts)))
    usual_V = MISMATCH_SHARE * polarisation_V + MISMATCH_V
    curves_V = np.repeat([curve.volts for curve in curves], each, axis=0)
    cells = Cells.from_draws(np.concatenate(draws), curves_V, BEND)
    lower_V = min(curves[0].lower_V, *(float(np.quantile(run.voltage_V, 0.002)) for run in runs))
    upper_V = max(curves[0].upper_V, *(float(np.quantile(run.voltage_V, 0.998)) for run in runs))
    return Twins(
        cells,
        Discrepancy.fit(cells, load, cells.voltage_V(load) - voltage_V, problems[0].noise_V, rng),
        curves[0].chemistry,
        lower_V,
        upper_V,
        float(np.abs(misfit_V).mean()),
        float(np.clip(UNSEEN_MISMATCH * np.median(np.abs(misfit_V)) / usual_V, LEAST_ROUGHNESS, 1.0)),
        Fit(
            curves[0].chemistry,
            curves[0].volts,
            (lower_V, upper_V),
            best[0],
            np.linalg.inv(problems[0].curvature),
        ),
        inherited,
        parent is not None and problems[0].centre is parent.draws,
    )


def _population_in_words(known: Knowledge) -> str:
    if not len(known.curves_V):
        return "the assumed population of cells."
    return f"the population of cells, as learned from {len(known.curves_V)} measured ones."


def load_of(run: Run) -> Array:
    """The fields of `Load` for each row, stacked."""
    assert run.soc is not None
    step_s, rate = run.step_s, run.c_rate
    flowing = np.where(step_s > GAP_S, 0.0, rate)
    # As in the cycler, hysteresis follows a block's net charge, so brief regeneration does not flip it.
    passed = lagged(flowing, step_s, [BLOCK_S / 2])[:, 0] * step_s / 3600
    start = 1.0 if run.soc[0] > 0.97 else -1.0 if run.soc[0] < 0.2 else 0.0
    states = [
        start + relax(np.sign(passed) - start, np.exp(-speed * np.abs(passed))) for speed in HYSTERESIS_RATES
    ]
    heating = lagged(flowing**2, step_s, [HEAT_LAG_S]).T
    return np.vstack([run.soc, run.temperature_C, rate, heating, states, lagged(flowing, step_s, LAGS_S).T])


def as_load(stacked: Array) -> Load:
    rows = stacked.astype(np.float32)[:, None]
    return Load(rows[0], rows[1], rows[2], rows[6:], rows[3], rows[4:6])


def _sample_rows(runs: Sequence[Run], rng: np.random.Generator) -> tuple[Load, Array, Array]:
    """Rows spread over the charge passed as well as over time, and the run of each."""
    parts = []
    for number, run in enumerate(runs):
        weight = np.minimum(run.step_s + 1e-3, BLOCK_S) * (np.sqrt(np.abs(run.c_rate)) + 0.4) * run.usable
        if weight.any():
            count = -(-ROWS // len(runs))
            rows = np.searchsorted(
                np.cumsum(weight), (np.arange(count) + rng.random(count)) / count * weight.sum()
            )
            rows = np.r_[np.argmax(run.usable), np.minimum(rows, len(run) - 1)]
            own = np.full(len(rows), number % MISMATCHED_RUNS)
            parts.append(np.vstack([load_of(run)[:, rows], run.voltage_V[rows], own]))
    stacked = np.hstack(parts)
    return as_load(stacked[:-2]), stacked[-2], stacked[-1]


@cache
def _curves() -> list[_Curve]:
    rng = np.random.default_rng(0)
    chemistries = [random_chemistry(rng) for _ in range(CURVES)]
    return [_Curve(chemistry, *random_open_circuit_V(chemistry, SOC_GRID, rng)) for chemistry in chemistries]


def _closest_curves(load: Load, voltage_V: Array, count: int, known: Knowledge) -> list[_Curve]:
    """The open-circuit curves that leave the least once a linear circuit has taken what it can."""
    logged = zip(known.curves_V, known.curve_facts.tolist(), strict=True)
    curves = _curves() + [_Curve(NAMES[int(name)], volts, *limits_V) for volts, (name, *limits_V) in logged]
    surface = load.soc[0] + 0.04 * load.lagged[3, 0]
    left_V = voltage_V - np.stack([np.interp(surface, SOC_GRID, curve.volts) for curve in curves])
    cold = np.exp((25 - load.temperature_C[0]) / 25)
    currents = np.vstack([load.rate, load.lagged[1:4, 0]])
    weight = np.where(surface > 0.12, 1, 0.3) / cold
    design, left_V = np.vstack([currents, currents * cold]).T * weight[:, None], left_V.T * weight[:, None]
    resistances = np.linalg.solve(design.T @ design + 1e-3 * len(design) * np.eye(8), design.T @ left_V)
    left_V = left_V - design @ resistances
    errors_V = np.abs(left_V).mean(axis=0)
    if errors_V.min() > UNLIKE_V:
        return [_bent(curves[errors_V.argmin()], surface, voltage_V, design / weight[:, None])]
    return [curves[index] for index in errors_V.argsort()[:count]]


def _bent(curve: _Curve, soc: Array, voltage_V: Array, currents: Array) -> _Curve:
    """For a chemistry that no virtual cell has, such as lead-acid: the closest curve, bent to the logs."""
    knots = np.unique(np.quantile(soc, np.linspace(0, 1, 9)))
    design = np.c_[np.stack([np.interp(soc, knots, unit) for unit in np.eye(len(knots))], 1), currents]
    ridge = np.diag(np.r_[np.zeros(len(knots)), np.full(currents.shape[1], 1e-3 * len(soc))] + 1e-6)
    left_V = voltage_V - np.interp(soc, SOC_GRID, curve.volts)
    bends_V = np.linalg.solve(design.T @ design + ridge, design.T @ left_V)[: len(knots)]
    volts = np.maximum.accumulate(curve.volts + np.interp(SOC_GRID, knots, bends_V))
    return _Curve(
        curve.chemistry, volts, float(voltage_V.min()), float(np.interp(1.0, SOC_GRID, volts)) + 0.02
    )


@dataclass
class _Problem:
    """Least squares over a cell's draws, whose prior is normal about `centre`."""

    load: Load
    voltage_V: Array
    run: Array
    curve_V: Array
    centre: Array
    covariance: Array
    facts: float

    def __post_init__(self) -> None:
        self.root = np.linalg.cholesky(self.covariance).T
        self.unroot = np.linalg.inv(self.root)
        self.firmness = self.unroot @ self.unroot.T

    def misfit_V(self, draws: Array) -> Array:
        return Cells.from_draws(draws, self.curve_V, BEND).voltage_V(self.load) - self.voltage_V

    def most_probable(self) -> Array:
        """Gauss-Newton steps, each with the best of several dampings."""
        draws = self.centre
        for _ in range(10):
            self._linearise(draws)
            gradient = self.slopes @ self._whitened(self.misfit_V(draws[None])[0]) + self.firmness @ (
                draws - self.centre
            )
            steps = [
                np.linalg.solve(self.curvature + damping * np.eye(DRAWS), gradient)
                for damping in (0, 3, 30, 300)
            ]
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
        # The model is less exact under a heavy load and where the curve is steep.
        drop_V = np.abs(self.voltage_V - np.interp(self.load.soc[0], SOC_GRID, self.curve_V))
        expected_V = 0.05 + drop_V
        expected_V *= max(1.5 * np.median(np.abs(error_V) / expected_V), 0.01)
        robustness = 1 / (1 + (error_V / expected_V) ** 2 / 9)
        self.weight = np.sqrt(robustness * self.facts / len(error_V)) / expected_V
        self.noise_V = 0.8 / self.weight  # what is left once a discrepancy has taken the smooth part
        self.modes, sizes, _ = np.linalg.svd((self._mismatches_V(draws) * self.weight).T, full_matrices=False)
        self.discount = 1 - 1 / np.sqrt(1 + sizes**2)
        self.slopes = self._whitened((misfit_V[1:] - error_V) / NUDGE)
        self.curvature = self.slopes @ self.slopes.T + self.firmness

    def _whitened(self, misfit_V: Array) -> Array:
        """In standard deviations, with little counted against what a run's own straying would explain."""
        scaled = self.weight * misfit_V
        return scaled - (scaled @ self.modes * self.discount) @ self.modes.T

    def _mismatches_V(self, draws: Array) -> Array:
        """The ways in which one run differs from the others, each at its usual size.

        Without them, chance differences between runs a few kelvin apart would pass for a temperature law.
        """
        cell, load = Cells.from_draws(draws[None], self.curve_V, BEND), self.load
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
