"""Fits the 90 % interval to errors on held-out data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socft.learning.evaluation.scoring import Outcome
from socft.logs.run import Run
from socft.store.config import Interval
from socft_cards.record import ValidRange

COVERAGE = 0.9
# Resistance follows an Arrhenius law whose slope the logs have not shown, so the error in its logarithm grows
# about linearly with the distance from their temperatures. Three folds are too few to fit the rate.
WIDENING_PER_K = 0.04
# Twins of several temperatures agree on a law, so the spread hardly grows where a cell leaves that law.
SEVERAL_TEMPERATURES_K, WIDENING_BEYOND_THEM_PER_K = 15.0, 0.2


class HeldOut(NamedTuple):
    """One fold's outcomes, with the range of the runs that it was trained on."""

    outcomes: Sequence[Outcome]
    valid: ValidRange


def calibrate(scored: Sequence[Outcome], valid: ValidRange) -> Interval:
    """The interval that covers 90 % of these held-out rows, each case counting equally."""
    return calibrate_folds([HeldOut(scored, valid)])


def tempered(interval: Interval, own_scale: float, runs: int) -> Interval:
    """Drawn towards the network's own scale, the more so the fewer runs the folds had.

    Folds of a few runs lack a temperature or share a load, and can miss the saved model's scale by half.
    """
    if runs == 1:
        return interval
    trust = (runs - 1) / (runs + 1)
    return interval.model_copy(update={"scale": interval.scale**trust * own_scale ** (1 - trust)})


def widened_for_twins(interval: Interval, runs: Sequence[Run]) -> Interval:
    """The interval of a model that learned from twins of these runs."""
    if np.ptp([np.median(run.temperature_C) for run in runs]) <= SEVERAL_TEMPERATURES_K:
        return interval
    return interval.model_copy(update={"widening_per_K": WIDENING_BEYOND_THEM_PER_K})


def calibrate_folds(
    folds: Sequence[HeldOut], least_scale: float = 0.0, widening_per_K: float = WIDENING_PER_K
) -> Interval:
    """Each fold is widened beyond its own range, so that its extrapolation does not inflate the scale."""
    unscaled = Interval(widening_per_K=widening_per_K)
    ratios = [
        case.error / np.maximum(unscaled.half_width(case.spread, case.temperature_C, fold.valid), 1e-9)
        for fold in folds
        for case in fold.outcomes
        if case.spread is not None
    ]
    weights = np.concatenate([np.full(len(case), 1 / len(case)) for case in ratios])
    scale = float(np.quantile(np.concatenate(ratios), COVERAGE, weights=weights, method="inverted_cdf"))
    return Interval(scale=max(scale, least_scale), widening_per_K=widening_per_K)
