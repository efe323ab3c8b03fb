"""Faults of the current sensor that the voltage gives away. They are warned of, and the rows stay."""

import numpy as np

from socft.logs.cleaning.signals import Signals
from socft.logs.run import GAP_S, Array

_VOTES = 12  # steps in a row that show which way the current counts
_LOAD_STEP_V = 0.02
_LEAST_ROWS = 20
_EMPTY_V = 3.1
_WHOLE_ROWS, _EVERY_ROWS = 200_000, 8000


def current_faults(signals: Signals) -> list[str]:
    time_s, name = signals["time"], signals.columns["current"].name
    warnings = []
    if stuck := _stuck_at_zero(time_s, signals["voltage"], signals["current"]):
        warnings.append(
            f"WARNING: '{name}' stays at zero from {time_s[stuck[0]]:.0f} to {time_s[stuck[1]]:.0f} s, while "
            "the voltage shows a load. Check the current sensor: charge counted there is wrong."
        )
    votes_s, votes = _votes(signals)
    if len(against := np.flatnonzero(votes < -0.9)) >= _VOTES / 2:
        warnings.append(
            f"WARNING: from about {votes_s[against[0]]:.0f} to {votes_s[against[-1] + _VOTES - 1]:.0f} s "
            f"the voltage moves against '{name}', as if its sign were reversed. Check the current sensor."
        )
    return warnings


def starts_sound(signals: Signals) -> bool:
    """Whether the first steps of the current move the voltage as a charging-positive current does."""
    _, votes = _votes(signals)
    return bool(len(votes) and votes[0] > 0.8)


def _sample(values: Array) -> Array:
    """Of a very long log, a stretch in every few thousand rows."""
    if len(values) <= _WHOLE_ROWS:
        return values
    return (
        values[: len(values) // _EVERY_ROWS * _EVERY_ROWS]
        .reshape(-1, _EVERY_ROWS)[:, : _EVERY_ROWS // 8]
        .ravel()
    )


def _votes(signals: Signals) -> tuple[Array, Array]:
    """The times when the current steps, and from −1 to 1 how the voltage follows each dozen of them."""
    time_s, voltage_V, current_A = (_sample(signals[name]) for name in ("time", "voltage", "current"))
    step_A = np.diff(current_A)
    rows = np.flatnonzero(np.abs(step_A) > 0.1 * max(current_A.max(), -current_A.min()))
    # Some loggers sample the voltage a row after the current, so look over two rows where it holds still.
    after = np.minimum(rows + 2, len(time_s) - 1)
    after = np.where(
        np.abs(current_A[after] - current_A[rows + 1]) < 0.3 * np.abs(step_A[rows]), after, rows + 1
    )
    step_V = voltage_V[after] - voltage_V[rows]
    clear = (np.abs(step_V) > 0.003) & (time_s[after] - time_s[rows] < GAP_S / 2)
    # At the end of a charge the voltage is climbing anyway, whatever the current does.
    earlier_V = [np.diff(voltage_V[np.maximum([rows - k - 1, rows - k], 0)], axis=0)[0] for k in (0, 1)]
    clear &= np.minimum(*(each_V * np.sign(step_V) for each_V in earlier_V)) < 0.1 * np.abs(step_V)
    rows, signs = rows[clear], np.sign(step_V[clear] * step_A[rows[clear]])
    if len(rows) < _VOTES:
        return time_s[rows], np.zeros(0)
    return time_s[rows], np.convolve(signs, np.ones(_VOTES) / _VOTES, "valid")


def _stuck_at_zero(time_s: Array, voltage_V: Array, current_A: Array) -> tuple[int, int] | None:
    """The first and last row of a stretch at zero in which the voltage does what no resting cell does."""
    edges = np.flatnonzero(np.diff(current_A == 0, prepend=False, append=False)).reshape(-1, 2)
    for start, end in edges[edges[:, 1] - edges[:, 0] >= _LEAST_ROWS].tolist():
        volts = voltage_V[start:end]
        if volts.max() - volts.min() < 2 * _LOAD_STEP_V:
            continue
        step_V = np.where(np.diff(time_s[start:end]) <= GAP_S, np.diff(volts), 0.0)
        # A rest relaxes one way, and ever more slowly.
        swings = min((step_V > _LOAD_STEP_V).sum(), (step_V < -_LOAD_STEP_V).sum())
        middle = int(np.searchsorted(time_s[start:end], (time_s[start] + time_s[end - 1]) / 2))
        early_V, late_V = step_V[:middle].sum(), step_V[middle:].sum()
        # Only an empty cell recovers at a steady pace.
        drifts = abs(late_V) > max(0.08, 0.4 * abs(early_V)) and not (late_V > 0 and volts[0] < _EMPTY_V)
        if swings >= 5 or drifts:
            return start, end - 1
    return None
