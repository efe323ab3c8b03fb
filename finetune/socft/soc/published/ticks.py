"""A fixed clock for networks that were published for evenly sampled logs.

A row that completes a period makes a tick: the mean of the rows since the last one. The first row of a log,
and the first after a gap, is a tick by itself and restarts the clock. Time is counted in whole milliseconds,
which float32 holds exactly, so a whole log and a stream tick on the same rows.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from socft.logs.run import GAP_S, Array, Run


class Ticks(NamedTuple):
    signals: Array  # [ticks, 3]: voltage, C-rate and temperature
    periods: Array  # how many each completes: more than one when rows are sparse
    restarts: Array
    rows: Array  # the row that makes each


class Tick(NamedTuple):
    """What one row makes in a stream. `periods` is zero where it completes none. All are [cells, n]."""

    signals: Tensor
    periods: Tensor
    restarts: Tensor


class Clock:
    # Whether it has started, the time into the period and since the last tick, and three open sums.
    state_size = 6

    def __init__(self, period_s: float) -> None:
        self.period_ms = round(period_s * 1000)

    def ticks(self, run: Run) -> Ticks:
        step_s = run.step_s.astype(np.float32)
        restarts = step_s > GAP_S
        restarts[0] = True
        step_ms = np.where(restarts, 0, np.rint(step_s * np.float32(1000))).astype(np.int64)
        time_ms = np.cumsum(step_ms)
        awake_ms = time_ms - np.maximum.accumulate(np.where(restarts, time_ms, 0))
        periods = np.where(restarts, 1, np.diff(awake_ms // self.period_ms, prepend=0))
        rows = np.flatnonzero(periods)

        weights = np.where(restarts, 1, step_ms)[:, None]
        signals = np.column_stack([run.voltage_V, run.c_rate, run.temperature_C])
        sums = np.cumsum(np.hstack([signals * weights, weights]), axis=0)[rows]
        sums = np.diff(sums, axis=0, prepend=0)
        means = np.where(restarts[rows, None], signals[rows], sums[:, :3] / sums[:, 3:])
        return Ticks(means.astype(np.float32), periods[rows], restarts[rows], rows)

    def step(self, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tick, Tensor]:
        step_s = step_s[:, None]
        restarts = (state[:, :1] < 0.5) | (step_s > GAP_S)
        step_ms = torch.round(step_s * 1000)
        phase_ms, open_ms = state[:, 1:2] + step_ms, state[:, 2:3] + step_ms
        sums = state[:, 3:] + signals * step_ms
        periods = torch.floor((phase_ms + 0.5) / self.period_ms)
        one = torch.ones_like(periods)
        tick = Tick(
            torch.where(restarts, signals, sums / open_ms.clamp(min=1.0)),
            torch.where(restarts, one, periods),
            restarts,
        )
        still_open = torch.cat([open_ms, sums], dim=1) * (1 - periods.clamp(max=1.0))
        running = torch.cat([phase_ms - periods * self.period_ms, still_open], dim=1)
        return tick, torch.cat([one, torch.where(restarts, torch.zeros_like(running), running)], dim=1)
