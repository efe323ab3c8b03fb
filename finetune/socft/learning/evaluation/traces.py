"""Picks a few held-out cases to plot, and thins them."""

from collections.abc import Mapping, Sequence

import numpy as np

from socft.learning.evaluation.scoring import Outcome, grouped
from socft.learning.task import Task
from socft.logs.run import Array
from socft_cards.record import Trace

MOST_TRACES = 4
MOST_POINTS = 300


def traces(by_method: Mapping[str, Sequence[Outcome]], task: Task) -> list[Trace]:
    """Cases from the best to the worst of the first method, which is the model itself.

    Every method must have been scored on the same cases, in the same order.
    """
    headline = {
        method: [outcome for outcome in scored if outcome.scenario == task.headline_scenario]
        for method, scored in by_method.items()
    }
    own = next(iter(headline.values()))
    over_life = all(len(outcome.truth) == 1 for outcome in own)
    pictures = _lives(own) if over_life else _first_cases(own)
    ranked = sorted(pictures, key=lambda cases: np.mean([own[case].error.mean() for case in cases]))
    chosen = np.unique(np.linspace(0, len(ranked) - 1, min(len(ranked), MOST_TRACES)).round().astype(int))
    return [
        _trace(
            {method: [scored[case] for case in ranked[rank]] for method, scored in headline.items()},
            over_life,
        )
        for rank in chosen
    ]


def _lives(own: Sequence[Outcome]) -> list[list[int]]:
    """For each cell, one case of each of its runs."""
    firsts = [cases[0] for cases in _first_cases(own)]
    by_cell = grouped(firsts, lambda case: own[case].cell)
    return [sorted(cases, key=lambda case: own[case].cycle or 0.0) for cases in by_cell.values()]


def _first_cases(own: Sequence[Outcome]) -> list[list[int]]:
    by_run = grouped(range(len(own)), lambda case: (own[case].cell, own[case].run))
    return [cases[:1] for cases in by_run.values()]


def _trace(by_method: Mapping[str, Sequence[Outcome]], over_life: bool) -> Trace:
    own = next(iter(by_method.values()))
    title, x_label, x = _axis(own, over_life)
    kept = np.unique(np.linspace(0, len(x) - 1, MOST_POINTS).round().astype(int))

    def thinned(*parts: Array) -> list[float]:
        return np.concatenate(parts)[kept].astype(float).round(4).tolist()

    bands = [(case.value, case.half_width) for case in own if case.half_width is not None]
    return Trace(
        title=title,
        x_label=x_label,
        x=thinned(x),
        truth=thinned(*(case.truth for case in own)),
        estimates={method: thinned(*(case.value for case in cases)) for method, cases in by_method.items()},
        low=thinned(*(value - half for value, half in bands)) if bands else [],
        high=thinned(*(value + half for value, half in bands)) if bands else [],
    )


def _axis(own: Sequence[Outcome], over_life: bool) -> tuple[str, str, Array]:
    first = own[0]
    if not over_life:
        return f"{first.run}, {first.ambient_C} °C, {first.scenario}", "minutes", first.time_s / 60
    if any(case.cycle is None for case in own):
        return first.cell, "charge", np.arange(1, len(own) + 1)
    return first.cell, "cycle", np.array([case.cycle for case in own])
