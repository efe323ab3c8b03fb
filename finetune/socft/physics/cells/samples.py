"""The rows of some runs that a virtual cell is fitted to, each with the load that led up to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socft.logs.run import GAP_S, Array, Run
from socft.physics.cells.virtual_cell import HEAT_LAG_S, HYSTERESIS_RATES, LAGS_S, Load
from socft.physics.cells.virtual_cycler import BLOCK_S
from socft.physics.circuit.lag import lagged, relax

ROWS = 1200
# Of the rows. In a constant-current curve, the few after a step hold all that it says of the time constants.
AFTER_A_CHANGE = 0.375
# A model's errors last for minutes, so a run holds far fewer independent facts than rows.
FACTS_PER_RUN = 110
MISMATCHED_RUNS = 16  # beyond this many, runs share their strays, which keeps the fit quick


class Sample(NamedTuple):
    load: Load
    voltage_V: Array
    run: Array  # the number of each row's run
    facts: float


def sample_of(runs: Sequence[Run], rng: np.random.Generator) -> Sample:
    parts, count = [], -(-ROWS // len(runs))
    for number, run in enumerate(runs):
        if run.usable.any():
            loads = load_of(run)
            reached = np.cumsum(_chances(run, as_load(loads)))
            rows = np.searchsorted(reached, (np.arange(count) + rng.random(count)) / count * reached[-1])
            rows = np.r_[np.argmax(run.usable), np.minimum(rows, len(run) - 1)]
            own = np.full(len(rows), number % MISMATCHED_RUNS)
            parts.append(np.vstack([loads[:, rows], run.voltage_V[rows], own]))
    stacked = np.hstack(parts)
    facts = min(FACTS_PER_RUN * sum(min(run.hours, 1.0) for run in runs), stacked.shape[1])
    return Sample(as_load(stacked[:-2]), stacked[-2], stacked[-1], facts)


def _chances(run: Run, load: Load) -> Array:
    """Rows are spread over the time, over the charge passed, and over the changes of the load."""
    seconds = np.minimum(run.step_s + 1e-3, BLOCK_S) * run.usable
    evenly = seconds * (np.sqrt(np.abs(run.c_rate)) + 0.4)
    currents = np.vstack([load.rate, load.lagged[1:5, 0]])
    changing = seconds * np.sqrt(np.abs(np.diff(currents, axis=0))).sum(axis=0)
    return (1 - AFTER_A_CHANGE) * evenly / evenly.sum() + AFTER_A_CHANGE * changing / max(
        changing.sum(), 1e-9
    )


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
