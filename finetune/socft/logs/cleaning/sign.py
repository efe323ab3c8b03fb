"""Which way a log counts its current, from how the voltage answers it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from socft.logs.run import GAP_S, Array

Convention = Literal["charge", "discharge", "unknown"]

_SAMPLE_BLOCKS, _BLOCK_ROWS = 8, 25_000
_STEADY_S = 300.0


@dataclass(frozen=True)
class Demands:
    """The evidence that it takes to call a log discharge-positive."""

    steps: int
    agreement: float
    drift_V: float  # alone
    supporting_drift_V: float  # beside too few steps


UNPROMISED = Demands(steps=1, agreement=0.6, drift_V=0.05, supporting_drift_V=0.05)
# The plain names promise that positive charges.
PROMISED = Demands(steps=12, agreement=0.8, drift_V=0.35, supporting_drift_V=0.05)
# A sensor's offset can outweigh a slow current, so in the field only steps can break that promise.
PROMISED_IN_THE_FIELD = Demands(steps=12, agreement=0.8, drift_V=np.inf, supporting_drift_V=np.inf)
_LEAST_STEP_V = 0.003
# A cold cell recovers a few tenths of a volt under load as it warms itself.
_ONE_WAY_V, _BOTH_WAYS_V = 0.2, 0.5


def stretches(flags: Array) -> Iterator[tuple[int, int]]:
    """The start and end of each unbroken stretch of true flags."""
    edges = np.flatnonzero(np.diff(flags.astype(np.int8), prepend=0, append=0)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def one_sided(current_A: Array) -> bool:
    """Whether the current is never negative, but for noise at rest."""
    return bool(current_A.min() > -0.01 * current_A.max())


def convention(time_s: Array, voltage_V: Array, current_A: Array, demands: Demands) -> Convention:
    """What a positive current means in this log."""
    one_way = one_sided(current_A) or one_sided(-current_A)
    time_s, voltage_V, current_A = (_sample(values) for values in (time_s, voltage_V, current_A))
    along_V, against_V = _drifts(time_s, voltage_V, current_A)
    # At the end of a charge the current falls while the voltage still climbs, which is no answer to a step.
    decisive_V = _ONE_WAY_V if one_way else _BOTH_WAYS_V
    if along_V > max(decisive_V, 5 * against_V):
        return "charge"
    if against_V > max(decisive_V, 5 * along_V, demands.drift_V):
        return "discharge"
    steps, agreement = _step_response(time_s, voltage_V, current_A)
    if steps and abs(agreement) > demands.agreement:
        if agreement > 0:
            return "charge"
        if steps >= demands.steps or against_V > max(along_V, demands.supporting_drift_V):
            return "discharge"
    if against_V > max(demands.drift_V, 2 * along_V):
        return "discharge"
    if along_V > UNPROMISED.drift_V:
        return "charge"
    trend_V = _trend_V(time_s, voltage_V, current_A)
    return (
        "charge"
        if trend_V > _ONE_WAY_V
        else "discharge"
        if -trend_V > max(_ONE_WAY_V, demands.drift_V)
        else "unknown"
    )


def _trend_V(time_s: Array, voltage_V: Array, current_A: Array) -> float:
    """How far the voltage follows the counted charge, for a load that neither steps nor holds still."""
    step_s, step_V = np.diff(time_s), np.diff(voltage_V)
    joined = (step_s < GAP_S) & (np.abs(step_V) < 0.3)
    charge = np.cumsum(np.where(joined, current_A[1:] * step_s, 0.0))
    volts = np.cumsum(np.where(joined, step_V, 0.0))
    if len(charge) < 20 or not np.ptp(charge) or not np.ptp(volts):
        return 0.0
    following = float(np.corrcoef(charge, volts)[0, 1])
    return float(np.sign(following) * np.ptp(volts)) if abs(following) > 0.8 else 0.0


def _sample(values: Array) -> Array:
    """Blocks from all through a long log. Their joins look like gaps."""
    if len(values) <= _SAMPLE_BLOCKS * _BLOCK_ROWS:
        return values
    starts = np.linspace(0, len(values) - _BLOCK_ROWS, _SAMPLE_BLOCKS).astype(int)
    return np.concatenate([np.append(values[start : start + _BLOCK_ROWS], np.nan) for start in starts])


def _step_response(time_s: Array, voltage_V: Array, current_A: Array) -> tuple[int, float]:
    """The number of steps in current, and from −1 to 1 how far the voltage steps with them."""
    least_A = 0.15 * np.nanmax(np.abs(current_A))
    products = []
    # Some loggers sample the voltage a row after the current.
    for lag in (1, 2):
        step_s, step_V, step_A = (values[lag:] - values[:-lag] for values in (time_s, voltage_V, current_A))
        clear = (np.abs(step_A) > least_A) & (np.abs(step_V) > _LEAST_STEP_V) & (step_s < GAP_S / 2)
        products.append(np.clip(step_V[clear], -0.3, 0.3) * step_A[clear])
    pooled = np.concatenate(products)
    return len(products[0]), float(pooled.sum() / np.abs(pooled).sum()) if len(pooled) else 0.0


def _drifts(time_s: Array, voltage_V: Array, current_A: Array) -> tuple[float, float]:
    """The furthest that the voltage moves along with a steady current, and against one."""
    size_A = np.abs(current_A[1:])
    steady = (np.abs(np.diff(current_A)) < 0.05 * size_A) & (size_A > 0.02 * np.nanmax(size_A, initial=0))
    # One load does not carry the voltage this far in a row: the log has skipped to another.
    steady &= (np.diff(time_s) < GAP_S - 1) & (np.abs(np.diff(voltage_V)) < 0.3)
    along_V = against_V = 0.0
    for start, end in stretches(steady):
        if time_s[end] - time_s[start] < _STEADY_S:
            continue
        # The first part may still be relaxing from the load before.
        settled = start + int(np.searchsorted(time_s[start:end], 0.75 * time_s[start] + 0.25 * time_s[end]))
        volts = voltage_V[settled : end + 1] * np.sign(current_A[end])
        along_V = max(along_V, float((volts - np.minimum.accumulate(volts)).max()))
        against_V = max(against_V, float((np.maximum.accumulate(volts) - volts).max()))
    return along_V, against_V
