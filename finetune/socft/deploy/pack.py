"""Cells in series: each one's SOC, and what the string can give. `c/templates/pack.c.jinja` is the same in C.

A cell runs its network once a tick. If all did so at the same sample, a controller would need the time for
all of them at once. So whenever the pack wakes, a round begins, and the cells join it in turn: each takes the
sample that woke the pack and the mean of those since, and keeps its place in the tick from there on.
"""

import copy
from typing import NamedTuple

import numpy as np

from socft.deploy.readings import (
    NO_VOLTAGE,
    OK,
    STARTING,
    Readings,
    is_plausible,
    readings_of,
    seed,
)
from socft.deploy.runtime import Runtime
from socft.deploy.ticks import Tick, tick_of
from socft.logs.run import GAP_S, Array

LONGEST_TURN_MS = 1000  # so that a few cells do not wait for most of a tick
SLEEP_FACTOR = 4.0  # a step of over a tick is a sleep too, if it is this many times the one before
SEED_WIDTHS = 2.0  # a seeded cell that waits shows this many deviations on each side
# A network expects a usual cell, so it sees only about two thirds of how an odd one differs. The pack's ends
# are its oddest cells, so its interval allows for this much more than their distance from the mean.
UNSEEN_SHARE = 0.5
# With more rows than this for each cell, a network's many-rows path repays a call for every cell.
ROWS_FOR_A_CALL = 4


class PackReadings(NamedTuple):
    """Each field is [rows], and those of `cells` are [rows, cells]. A place of -1 is no cell."""

    value: Array  # the usable SOC: 0 when the first cell is empty, and 1 when the first is full
    low: Array
    high: Array
    status: Array
    capacity_Ah: Array  # between those two ends
    soc_min: Array
    soc_max: Array
    soc_mean: Array
    weakest_cell: Array  # that holds the least charge
    flagged_cell: Array  # whose status the pack has
    cells: Readings

    def figures(self) -> dict[str, Array]:
        """Those that one cell does not have, in the order of `predict`'s columns."""
        return {
            "soc_min": self.soc_min,
            "soc_max": self.soc_max,
            "weakest_cell": self.weakest_cell,
            "soc_mean": self.soc_mean,
            "imbalance": self.soc_max - self.soc_min,
            "flagged_cell": self.flagged_cell,
        }


class _Samples(NamedTuple):
    """Each is [rows, cells]."""

    step_s: Array
    voltage_V: Array
    current_A: Array
    temperature_C: Array

    def cut(self, rows: slice, cells: slice = slice(None)) -> "_Samples":
        return _Samples(*(signal[rows, cells] for signal in self))


class Pack:
    def __init__(self, runtime: Runtime, cells: int) -> None:
        self.runtime, self.state = runtime, runtime.cold_state(cells)
        self._tick = tick_of(runtime.config, runtime.places) or Tick(0, 0)
        self._turns_ms = np.minimum(
            np.arange(cells) * self._tick.ms // cells, np.arange(cells) * LONGEST_TURN_MS
        )
        self._own = np.full((len(Readings._fields), 1, cells), np.nan, np.float32)  # the last readings
        self._must_wake, self._awake_ms, self._joined = True, self._tick.ms, cells
        # For the cells that wait: the sample that woke the pack, and the integrals of those since.
        self._waking = self._integrals = np.zeros((len(_Samples._fields), 1, cells), np.float32)
        self._capacity_Ah, self._last_step_s = np.ones(cells, np.float32), 0.0

    def advance(self, samples: list[Array], capacity_Ah: Array | float) -> PackReadings:
        """The time step and the current are [rows], the voltage [rows, cells], and the temperature either."""
        self._capacity_Ah = np.full(len(self.state), capacity_Ah, np.float32)
        columns = (np.asarray(signal, np.float32).reshape(len(signal), -1) for signal in samples)
        rows, parts, at = _Samples(*np.broadcast_arrays(*columns)), [], 0
        wakes = np.r_[np.flatnonzero(self._after_sleep(rows.step_s[:, 0])), len(rows.step_s)]
        while at < len(rows.step_s):
            end = int(wakes[np.searchsorted(wakes, at)])
            if end == at or self._must_wake or self._joined < len(self.state):
                parts.append(self._one_row(rows.cut(slice(at, at + 1)), self._must_wake or end == at))
            else:
                parts.append(self._many_rows(rows.cut(slice(at, end))))
            at += parts[-1].shape[1]
        return summary(_with_shared_offset(Readings(*np.concatenate(parts, 1)), self._capacity_Ah))

    def seed(self, soc: Array, spread: Array) -> None:
        seed(self.runtime, self.state, soc, spread)
        shown = np.clip(soc + np.array([[0], [-SEED_WIDTHS], [SEED_WIDTHS]]) * spread, 0, 1)
        np.copyto(self._own[:3, 0], shown, where=~np.isnan(soc))
        self._must_wake = True

    def settled_state(self) -> Array:
        """With the cells that are still waiting brought up to date, so that it is all there is to keep."""
        settled = copy.copy(self)
        settled.state, settled._own = self.state.copy(), self._own.copy()
        settled._join(len(self.state))
        return settled.state

    def resume(self, state: Array, capacity_Ah: Array) -> None:
        """Carry on from a `settled_state`. A sample with no time shows each cell's last estimate."""
        self.state, self._capacity_Ah = state.copy(), capacity_Ah.astype(np.float32)
        self._step(_Samples(*np.full_like(self._waking, np.nan)), slice(None))
        self.state, self._awake_ms, self._joined = state.copy(), self._tick.ms, len(state)
        self._must_wake, self._last_step_s = bool(np.isnan(self._own[0]).any()), 0.0

    def _after_sleep(self, step_s: Array) -> Array:
        before_s, self._last_step_s = np.r_[self._last_step_s, step_s[:-1]].astype(np.float32), step_s[-1]
        return (step_s > GAP_S) | ((step_s > self._tick.ms / 1000) & (step_s > SLEEP_FACTOR * before_s))

    def _one_row(self, row: _Samples, wakes: bool) -> Array:
        cells = len(self.state)
        # Wakes in quick succession would leave the last cells waiting for ever.
        hurried = wakes and self._awake_ms < self._tick.ms
        if wakes:
            self._join(cells)
            self._waking, self._integrals = np.array(row), np.zeros_like(self._integrals)
            self._must_wake, self._awake_ms, self._joined = False, 0, 0
        else:
            self._step(row, slice(self._joined))
            self._pass_time(row.step_s[:, 0])
            self._integrate(row)
        self._join(cells if hurried else int(np.searchsorted(self._turns_ms, self._awake_ms, "right")))
        return self._shown()

    def _many_rows(self, rows: _Samples) -> Array:
        self._pass_time(rows.step_s[:, 0])
        if not self._tick.ms or len(rows.step_s) < ROWS_FOR_A_CALL * len(self.state):
            return self._step(rows, slice(None))
        return np.concatenate([self._step(rows, slice(k, k + 1)) for k in range(len(self.state))], 2)

    def _step(self, rows: _Samples, cells: slice) -> Array:
        rows, capacity_Ah = rows.cut(slice(None), cells), self._capacity_Ah[cells]
        if not len(capacity_Ah):
            return self._own[..., cells]
        samples, state = list(rows), self.state[cells]
        if len(state) == 1:  # which cuts the rows to suit the network
            samples = [signal[:, 0] for signal in samples]
            estimates, self.state[cells] = self.runtime.resume(state, samples, capacity_Ah[0])
        else:
            estimates, self.state[cells] = self.runtime.advance(state, samples, capacity_Ah)
        readings = np.array(readings_of(estimates, samples, capacity_Ah, self.runtime.config), np.float32)
        readings = readings.reshape(-1, *rows.step_s.shape)
        if "status" not in self.runtime.places:
            # It does not count without a voltage, and an estimate that stands still would mislead the pack.
            readings[:3, Readings(*readings).status == NO_VOLTAGE] = np.nan
        self._own[..., cells] = readings[:, -1:]
        return readings

    def _pass_time(self, step_s: Array) -> None:
        if self._awake_ms < self._tick.ms:
            self._awake_ms += int(np.rint(step_s[step_s > 0] * np.float32(1000)).sum(dtype=float))

    def _integrate(self, row: _Samples) -> None:
        """One bad reading spoils its integral, which then counts as a missing reading."""
        if row.step_s[0, 0] > 0:
            voltage_V = np.where(is_plausible(row.voltage_V, "voltage_V"), row.voltage_V, np.nan)
            current_A = np.where(
                is_plausible(row.current_A / self._capacity_Ah, "current_A"), row.current_A, np.nan
            )
            self._integrals[:3] += row.step_s * np.array([np.ones_like(voltage_V), voltage_V, current_A])

    def _join(self, count: int) -> None:
        if count <= self._joined:
            return
        cells, waited_s = slice(self._joined, count), self._integrals[0]
        self._step(_Samples(*self._waking), cells)
        if self._tick.ms:
            # Less the time that is about to be added, so that catching up does not run the network again.
            phase_ms = (self._awake_ms - self._turns_ms[cells]) % self._tick.ms
            self.state[cells, self._tick.phase_place] = phase_ms - np.rint(waited_s[0, 0] * np.float32(1000))
        if waited_s[0, 0] > 0:
            mean_V, mean_A = self._integrals[1:3] / waited_s
            self._step(_Samples(waited_s, mean_V, mean_A, self._waking[3]), cells)
        self._joined = count

    def _shown(self) -> Array:
        """A cell that waits counts on from its last estimate, or takes that of the nearest in voltage."""
        shown, waiting = self._own.copy(), slice(self._joined, None)
        readings = Readings(*shown[:, 0])
        waking = _Samples(*self._waking[:, 0])
        counted_As = (
            self._integrals[2, 0] + np.where(waking.step_s <= GAP_S, waking.step_s, 0) * waking.current_A
        )
        moved = np.nan_to_num(counted_As / (3600 * self._capacity_Ah), posinf=0, neginf=0)[waiting]
        shown[:3, 0, waiting] = np.clip(shown[:3, 0, waiting] + moved, 0, 1)
        readings.status[waiting], readings.soc_per_offset[waiting] = STARTING, 0
        np.copyto(readings.capacity_Ah, self._capacity_Ah, where=np.isnan(readings.capacity_Ah))
        unknown = self._joined + np.flatnonzero(np.isnan(readings.value[waiting]))
        known = np.flatnonzero(~np.isnan(readings.value[: self._joined]))
        if len(known):
            apart_V = np.nan_to_num(
                np.abs(waking.voltage_V[unknown, None] - waking.voltage_V[known]), nan=np.inf
            )
            shown[:3, 0, unknown] = shown[:3, 0, known[apart_V.argmin(1)]]
        return shown


def _with_shared_offset(cells: Readings, capacity_Ah: Array) -> Readings:
    """One sensor measures every cell's current, so its offset is the median of the sound cells' estimates."""
    sound = cells.status == OK
    if not np.nan_to_num(cells.soc_per_offset).any():
        return cells
    offsets_A, count = (
        np.sort(np.where(sound, cells.offset_C * capacity_Ah, np.nan)),
        sound.sum(1, keepdims=True),
    )
    shared_A = np.take_along_axis(offsets_A, np.hstack([(count - 1) // 2, count // 2]), 1).mean(
        1, keepdims=True
    )
    shift = np.nan_to_num(cells.soc_per_offset * (shared_A / capacity_Ah - cells.offset_C))
    value, low, high = (np.clip(part + shift, 0, 1) for part in cells[:3])
    return cells._replace(value=value, low=low, high=high)


def summary(cells: Readings) -> PackReadings:
    """Cells without an estimate are left out. Their errors go together, so the interval is not narrowed."""
    known = ~np.isnan(cells.value)
    count, held_Ah = known.sum(1), np.where(known, cells.value * cells.capacity_Ah, np.inf)
    mean = np.nansum(cells.value, 1) / np.where(count, count, np.nan).astype(np.float32)
    unseen = UNSEEN_SHARE * (cells.value - mean[:, None])
    ends = np.maximum(cells.low + np.minimum(unseen, 0), 0), np.minimum(cells.high + np.maximum(unseen, 0), 1)
    (value, usable_Ah), (low, _), (high, _) = (_usable(x, cells.capacity_Ah) for x in (cells.value, *ends))
    flagged = np.where(cells.status == OK, np.inf, cells.status).argmin(1)
    status = np.take_along_axis(cells.status, flagged[:, None], 1)[:, 0].astype(np.uint8)
    return PackReadings(
        value,
        low,
        high,
        status,
        usable_Ah,
        np.fmin.reduce(cells.value, 1),
        np.fmax.reduce(cells.value, 1),
        mean,
        np.where(count, held_Ah.argmin(1), -1),
        np.where(status == OK, -1, flagged),
        cells._replace(status=cells.status.astype(np.uint8)),
    )


def _usable(soc: Array, capacity_Ah: Array) -> tuple[Array, Array]:
    """The SOC and the capacity between the first cell to be empty and the first to be full."""
    held_Ah, room_Ah = np.fmin.reduce(soc * capacity_Ah, 1), np.fmin.reduce((1 - soc) * capacity_Ah, 1)
    return held_Ah / np.maximum(held_Ah + room_Ah, np.float32(1e-12)), held_Ah + room_Ah
