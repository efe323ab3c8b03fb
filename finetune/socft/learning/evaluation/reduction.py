"""Reads how much data transfer saved from measured curves. It interpolates, and never extrapolates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from socft.learning.task import Task
from socft.logs.run import Array, Run
from socft_cards.record import Curve, DataReduction

# A smaller factor is within the noise of any curve that a few repeats can measure.
LEAST_SAVING = 1.1


@dataclass(frozen=True)
class Crossing:
    """Where transfer matches the lowest error that training from scratch reached."""

    error: float
    scratch_amount: float
    transfer_amount: float | None  # None if it never does
    is_bound: bool = False  # it does so at the smallest amount tried, and might with less

    @property
    def factor(self) -> float | None:
        """None when transfer saved no data."""
        if self.transfer_amount is None or self.scratch_amount < LEAST_SAVING * self.transfer_amount:
            return None
        return self.scratch_amount / self.transfer_amount


def crossing(amounts: Array, transfer: Array, scratch: Array) -> Crossing:
    """Transfer must stay at or below the error from there on, so one lucky point does not count."""
    best = int(np.argmin(scratch))
    error, scratch_amount = float(scratch[best]), float(amounts[best])
    worse = np.flatnonzero(transfer > error)
    if not len(worse):
        return Crossing(error, scratch_amount, float(amounts[0]), is_bound=True)
    last = worse[-1]
    if last == len(amounts) - 1:
        return Crossing(error, scratch_amount, None)
    # Learning curves are close to straight lines on logarithmic axes.
    around = [last + 1, last]
    logarithms = np.log(np.maximum([error, *transfer[around]], 1e-12))
    amount = np.exp(np.interp(logarithms[0], logarithms[1:], np.log(amounts[around])))
    return Crossing(error, scratch_amount, float(amount))


def data_reduction(curves: Sequence[Curve], task: Task, runs: Sequence[Run] = ()) -> DataReduction:
    """`curves` include `adapted` and `scratch`, at the same rising amounts and over the same repeats."""
    points = {curve.method: curve.points for curve in curves}
    amounts = np.array([point.amount for point in points["adapted"]])
    transfer, scratch = (np.array([point.mae for point in points[name]]) for name in ("adapted", "scratch"))
    mean = crossing(amounts, transfer.mean(axis=1), scratch.mean(axis=1))
    repeats = [crossing(amounts, *pair) for pair in zip(transfer.T, scratch.T, strict=True)]
    factors = [round(repeat.factor or 1.0, 2) for repeat in repeats]
    if mean.factor is None:
        sentence = _saved_none(mean, float(amounts[-1]), float(transfer[-1].mean()), task)
    else:
        sentence = _saved(mean, repeats, task)
        sentence += task.saving(runs, mean.scratch_amount - (mean.transfer_amount or 0)) if runs else ""
    return DataReduction(
        amount_unit=task.amount_unit,
        scenario=task.headline_scenario,
        curves=list(curves),
        factor=round(mean.factor, 2) if mean.factor else None,
        factor_range=(min(factors), max(factors)) if mean.factor and len(factors) > 1 else None,
        is_lower_bound=mean.is_bound and mean.factor is not None,
        sentence=sentence,
    )


def _saved(mean: Crossing, repeats: Sequence[Crossing], task: Task) -> str:
    little, much = _amount(mean.transfer_amount or 0.0, task), _amount(mean.scratch_amount, task)
    feat = f"with {little}, the least tried, it beat" if mean.is_bound else f"with {little} it matched"
    return (
        f"Transfer needed {_factor(mean)} times less data{_spread(repeats)}: {feat} the "
        f"{mean.error:.2f} {task.unit} that training from scratch reached with {much}."
    )


def _saved_none(mean: Crossing, most: float, transfer_error: float, task: Task) -> str:
    opening = "These curves show no saving of data" if mean.is_bound else "Transfer saved no data"
    return (
        f"{opening}: training from scratch reached {mean.error:.2f} {task.unit} with "
        f"{_amount(mean.scratch_amount, task)}, and transfer {transfer_error:.2f} with {_amount(most, task)}."
    )


def _spread(repeats: Sequence[Crossing]) -> str:
    if len(repeats) < 2:
        return ""
    ranked = sorted(repeats, key=lambda repeat: (repeat.factor or 1.0, repeat.is_bound))
    low, high = _factor(ranked[0]), _factor(ranked[-1])
    if low == high:
        return f" ({low} in each of {len(repeats)} repeats)"
    return f" (from {low} to {high} over {len(repeats)} repeats)"


def _factor(found: Crossing) -> str:
    if found.factor is None:
        return "no saving"
    step = 1.0 if found.factor >= 10 else 0.1
    if found.is_bound:
        return f"at least {np.floor(found.factor / step + 1e-6) * step:g}"
    return f"{round(found.factor / step) * step:g}"


def _amount(amount: float, task: Task) -> str:
    if task.amount_unit == "hours" and amount < 1:
        return f"{60 * amount:.2g} minutes"
    number = f"{amount:.0f}" if amount >= 10 else f"{amount:.2g}"
    return f"{number} {task.amount_unit.removesuffix('s') if number == '1' else task.amount_unit}"
