"""Finds virtual cells that could have given a user's measurements.

They agree on what the runs show. On the rest, such as the resistance at a temperature that was never tested,
they differ as much as cells do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from socft.logs.run import Array, Run
from socft.physics.cells.curves import Curve, bent, closest_curves
from socft.physics.cells.discrepancy import Discrepancy
from socft.physics.cells.knowledge import SPREADS, Fit, Knowledge
from socft.physics.cells.posterior import Problem
from socft.physics.cells.samples import Sample, sample_of
from socft.physics.cells.virtual_cell import SOC_GRID, Cells
from socft.physics.cells.virtual_cycler import MISMATCH_SHARE, MISMATCH_V

UNSEEN_MISMATCH = 1.5  # new runs stray further than those that were fitted
LEAST_ROUGHNESS = 0.55  # however well one run is fitted, the next is on another day
# A parent's cell is the same type if, as it is, it misses by under this many times a new fit, plus this.
AGREEING, AGREEING_V = 2.5, 0.02
MOST_OF_THE_RANGE = 0.55
# A fit that is further off than this tries a bent curve, and keeps it if that leaves this share of the error.
UNLIKE_V, CLEARLY_CLOSER = 0.008, 0.7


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


class _Found(NamedTuple):
    curve: Curve
    problem: Problem
    draws: Array
    error_V: float


def fit_twins(
    runs: Sequence[Run], count: int, rng: np.random.Generator, known: Knowledge | None = None
) -> Twins:
    known, sample = known or Knowledge.assumed(), sample_of(runs, rng)
    found, inherited, is_same_type = _fits(sample, known)
    best, each = found[0], count // len(found)
    draws = np.concatenate([fit.problem.plausible(fit.draws, each, rng) for fit in found])
    cells = Cells.from_draws(
        draws, np.repeat([fit.curve.volts for fit in found], each, axis=0), lifelike=True
    )
    misfit_V = cells.voltage_V(sample.load) - sample.voltage_V
    lower_V = min(best.curve.lower_V, *(float(np.quantile(run.voltage_V, 0.002)) for run in runs))
    upper_V = max(best.curve.upper_V, *(float(np.quantile(run.voltage_V, 0.998)) for run in runs))
    covariance = np.linalg.inv(best.problem.curvature)
    return Twins(
        cells,
        Discrepancy.fit(cells, sample.load, misfit_V, best.problem.noise_V, rng),
        best.curve.chemistry,
        lower_V,
        upper_V,
        best.error_V,
        _roughness(best, sample),
        Fit(best.curve.chemistry, best.curve.volts, (lower_V, upper_V), best.draws, covariance),
        inherited,
        is_same_type,
    )


def _fits(sample: Sample, known: Knowledge) -> tuple[list[_Found], str, bool]:
    """A fit from each starting curve, what they inherited in words, and whether that is the known cell."""

    def afresh(curve: Curve) -> _Found:
        centre = known.centre(curve.chemistry)
        return _solved(curve, Problem(sample, curve.volts, centre, np.diag(SPREADS**2)))

    # Beyond the SOC that was tested, a twin follows the curve it started from: so start from several.
    closest, *others = closest_curves(sample, 1 if np.ptp(sample.load.soc) > MOST_OF_THE_RANGE else 4, known)
    best, inherited = afresh(closest), _population_in_words(known)
    if best.error_V > UNLIKE_V:
        reshaped = afresh(bent(closest, sample))
        if reshaped.error_V < CLEARLY_CLOSER * best.error_V:
            best, others = reshaped, []
    if (parent := known.cell) is not None:
        related = Problem(sample, parent.curve_V, parent.draws, parent.covariance)
        its_V = related.error_V(parent.draws)
        if its_V < AGREEING * best.error_V + AGREEING_V:
            best = _solved(Curve(parent.chemistry, parent.curve_V, *parent.limits_V), related)
            return (
                [best],
                f"the physics of its cell, which fits these logs within {1000 * its_V:.0f} mV.",
                True,
            )
        inherited += (
            f" The physics of its own cell was set aside: it misses these logs by {1000 * its_V:.0f} mV."
        )
    return [best, *map(afresh, others)], inherited, False


def _solved(curve: Curve, problem: Problem) -> _Found:
    draws = problem.most_probable()
    return _Found(curve, problem, draws, problem.error_V(draws))


def _roughness(found: _Found, sample: Sample) -> float:
    """A cell that keeps close to the model gets twins that do too, or they would blur what it shows."""
    polarisation_V = abs(
        np.mean(sample.voltage_V - np.interp(sample.load.soc[0], SOC_GRID, found.curve.volts))
    )
    usual_V = MISMATCH_SHARE * polarisation_V + MISMATCH_V
    typical_V = np.median(np.abs(found.problem.misfit_V(found.draws[None])))
    return float(np.clip(UNSEEN_MISMATCH * typical_V / usual_V, LEAST_ROUGHNESS, 1.0))


def _population_in_words(known: Knowledge) -> str:
    if not len(known.curves_V):
        return "the assumed population of cells."
    return f"the population of cells, as learned from {len(known.curves_V)} measured ones."
