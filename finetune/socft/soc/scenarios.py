"""What an SOC estimator is given of a held-out run. A scenario that the run cannot show gives no case."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from socft.logs.run import GAP_S, Array, Run

SCENARIOS = {
    "full": "The whole run. Most runs start full, which is easy to recognise: the kindest case.",
    "wake": "Cold starts under load, from 15, 35, 55 and 75 % of the time spent discharging.",
    "fault": "The cold starts through a BMS's sensors: ±2 % current gain, ±0.037C offset, ±4 mV, ±5 K.",
    "gap": "The logger fails under load from 35 to 55 % of that time. The rows after that are scored.",
    "charge": "Cold starts inside a charge.",
    "steady": "Cold starts inside a constant-current discharge.",
    "parked": "The whole run, with the BMS asleep through each rest of over 4 minutes, for at least 15.",
}
WAKE_SHARES, GAP_SHARES = (0.15, 0.35, 0.55, 0.75), (0.35, 0.55)
# Current gain, current offset in C, voltage offset in V and temperature offset in K.
FAULTS = (
    (1.02, 0.037, 0.004, 5),
    (0.98, 0.037, 0.004, 5),
    (1.02, -0.037, 0.004, -5),
    (1.00, -0.037, -0.004, -5),
)
RESTING_C, LEAST_SOC, STEADY_SHARE = 0.01, 0.2, 0.03
LONG_REST_S, SLEEP_S, DOZING_S = 240.0, 900.0, 10.0


def cases(run: Run, number: int) -> Iterator[tuple[str, Run]]:
    yield "full", run
    for turn, row in enumerate(_under_load(run, WAKE_SHARES)):
        woken = run.rows(slice(row, None))
        yield "wake", woken
        yield "fault", _misread(woken, *FAULTS[(turn + number) % len(FAULTS)])
    lost, found = _under_load(run, GAP_SHARES)
    if found > lost + 1:
        yield (
            "gap",
            replace(run, mask=run.usable & (np.arange(len(run)) >= found)).rows(
                np.r_[: lost + 1, found : len(run)]
            ),
        )
    yield from (("charge", case) for case in _inside(run, run.c_rate > RESTING_C))
    is_even = np.abs(np.diff(run.c_rate, prepend=np.inf)) < STEADY_SHARE * -run.c_rate
    yield from (("steady", case) for case in _inside(run, is_even & (run.c_rate < -RESTING_C)))
    if ((parked := _asleep_at_rest(run)).step_s > GAP_S).any():
        yield "parked", parked


def _under_load(run: Run, shares: tuple[float, ...]) -> Array:
    """Rows at these shares of the time spent discharging, or else under any load, or else of all the time."""
    step_s = np.where(run.step_s > GAP_S, 0.0, run.step_s)
    is_discharge = (run.c_rate < -RESTING_C) & (run.c_rate @ (step_s * (run.c_rate < 0)) < -3600 * 0.02)
    chosen = next((rows for rows in (is_discharge, np.abs(run.c_rate) > RESTING_C) if step_s @ rows), 1)
    loaded_s = np.cumsum(step_s * chosen)
    return np.searchsorted(loaded_s, np.array(shares) * loaded_s[-1])


def _misread(run: Run, gain: float, offset_C: float, offset_V: float, offset_K: float) -> Run:
    return replace(
        run,
        current_A=run.current_A * gain + offset_C * run.capacity_Ah,
        voltage_V=run.voltage_V + offset_V,
        temperature_C=run.temperature_C + offset_K,
    )


def _spans(flags: Array) -> Array:
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


def _inside(run: Run, flags: Array) -> Iterator[Run]:
    """Cold starts in the stretch of flagged rows that moves the most charge, each up to its end."""
    spans, charged = _spans(flags), run.charged_Ah() / run.capacity_Ah
    moves = np.abs(charged[spans[:, 1] - 1] - charged[spans[:, 0]])
    if len(spans) and moves.max() >= LEAST_SOC:
        start, stop = spans[moves.argmax()]
        moved = np.abs(charged[start:stop] - charged[start])
        yield from (
            run.rows(slice(start + row, stop))
            for row in np.searchsorted(moved, moves.max() * np.array(WAKE_SHARES))
        )


def _asleep_at_rest(run: Run) -> Run:
    time_s, awake, delay_s = run.time_s, np.ones(len(run), bool), np.zeros(len(run))
    spans = _spans(np.abs(run.c_rate) < RESTING_C)
    for start, stop in spans[time_s[spans[:, 1] - 1] - time_s[spans[:, 0]] >= LONG_REST_S]:
        asleep, woke = np.searchsorted(time_s, [time_s[start] + DOZING_S, time_s[stop - 1] - DOZING_S])
        if woke > asleep:
            awake[asleep + 1 : woke] = False
            delay_s[woke:] += max(SLEEP_S - (time_s[woke] - time_s[asleep]), 0)
    return replace(run, time_s=time_s + delay_s).rows(awake)
