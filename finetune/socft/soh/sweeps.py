"""Charges as they come: every step of the current, the constant-voltage tail, and a rest on either side.

Each voltage is moved to what it would have been at the type's usual rate. The steps of a charge then join
into one curve of charge against voltage, and its tail carries that curve on above the cut-off. Every rule is
causal, because `fade.stream` applies the same ones a row at a time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from socft.logs.run import GAP_S, Array, Run
from socft.soh.charges import FALL_V, LEAST_C_RATE, LEAST_CHARGE, SETTLING, strays

# A shorter pause belongs to the charge. After a longer one, the voltage is near the open-circuit voltage.
REST_S = 300.0
# A step of the current moves the voltage. A taper does not, however sparsely it is logged.
STEP_V = 0.006
STEP_SETTLING = 0.02
MOST_VOLTS_PER_C = 0.3
# The polarisation of a typical energy cell at 1C.
USUAL_VOLTS_PER_C = 0.1


class Sweep(NamedTuple):
    """The settled rows of one charge. Charge is a share of the capacity, from the start of the charge."""

    voltage_V: Array
    c_rate: Array
    charged: Array
    temperature_C: Array
    rests: Array  # the voltage before and after, or zero without a rest; and the whole charge

    @property
    def usual_c_rate(self) -> float:
        """The rate at which most of it was charged."""
        if len(self.charged) < 2:
            return float(self.c_rate[0]) if len(self.c_rate) else 1.0
        order = np.argsort(self.c_rate[1:])
        passed = np.cumsum(np.diff(self.charged)[order])
        return float(self.c_rate[1:][order][np.searchsorted(passed, 0.7 * passed[-1])])


class Readings(NamedTuple):
    charge: Array  # [charges, points]: when the voltage first crossed each point, or NaN
    load: Array  # [charges, points]: the rate there over the usual one, less one
    conditions: Array  # [charges, 4]: the temperature, then `Sweep.rests`

    def where(self, rows: Array) -> "Readings":
        return Readings(*(column[rows] for column in self))


class _Rows(NamedTuple):
    charging: Array
    begins: Array
    rested: Array
    broken: Array  # whatever charge was open is over


def _sorted_rows(run: Run) -> _Rows:
    c_rate, row = run.c_rate, np.arange(len(run))
    charging, idle = c_rate > LEAST_C_RATE, np.abs(c_rate) <= LEAST_C_RATE
    still = idle & np.r_[False, idle[:-1]]
    rested = run.time_s - run.time_s[np.maximum.accumulate(np.where(still, 0, row))] >= REST_S
    broken = (c_rate < -LEAST_C_RATE) | ((run.step_s > GAP_S) & ~still)
    last = np.r_[-1, np.maximum.accumulate(np.where(charging, row, -1))[:-1]]
    closed = np.maximum.accumulate(np.where(rested | broken, row, -1)) > last
    allowed_V = FALL_V + MOST_VOLTS_PER_C * np.maximum(c_rate[last] - c_rate, 0)
    fell = run.voltage_V[last] - run.voltage_V > allowed_V
    return _Rows(charging, charging & ((last < 0) | closed | fell), rested, broken)


def charges_in(life: Run) -> Iterator[tuple[slice, Run]]:
    """The charging rows of each charge, and the charge with its rests, which reads alone as it does here."""
    rows, charged = _sorted_rows(life), life.charged_Ah() / life.capacity_Ah
    starts, charging, c_rate = np.flatnonzero(rows.begins), np.flatnonzero(rows.charging), life.c_rate
    for start, following in zip(starts, [*starts[1:], len(life)], strict=False):
        last = charging[np.searchsorted(charging, following) - 1]
        if charged[last] - charged[start] < LEAST_CHARGE:
            continue
        over = last + 1 + np.argmax(np.r_[(rows.rested | rows.broken)[last + 1 : following], True])
        stop = over + 1 if over < following and rows.rested[over] else last + 1
        if start and rows.rested[start - 1]:
            first = np.searchsorted(life.time_s, life.time_s[start - 1] - REST_S, side="right") - 1
            charge = life.rows(slice(first, stop))
        elif start and strays(c_rate[start], c_rate[start - 1]):
            charge = life.rows(slice(start - 1, stop))
            charge = replace(charge, current_A=np.r_[0.0, charge.current_A[1:]])
        else:
            charge = life.rows(slice(start, stop))
        yield slice(start, last + 1), charge


def between_charges(run: Run) -> Array:
    """The rows before which a log can be cut, with every charge and its rests on one side."""
    backwards = replace(run.rows(slice(None, None, -1)), time_s=-run.time_s[::-1])
    resting = np.r_[False, _sorted_rows(run).rested[:-1]] & _sorted_rows(backwards).rested[::-1]
    return np.flatnonzero(resting | (run.c_rate < -LEAST_C_RATE))


def sweep_of(run: Run, settled: bool = True) -> Sweep:
    """The last charge in a run. Without `settled`, it keeps the rows in which the voltage first rises."""
    rows, c_rate, step_s = _sorted_rows(run), run.c_rate, run.step_s
    if not rows.begins.any():
        return Sweep(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(3))
    start = np.flatnonzero(rows.begins)[-1]
    charging = rows.charging & (np.arange(len(run)) >= start)
    charged = np.cumsum(np.where(charging & (step_s <= GAP_S), c_rate * step_s, 0.0)) / 3600
    moved = np.abs(np.diff(run.voltage_V, prepend=run.voltage_V[0])) > STEP_V
    changes = charging & np.r_[False, strays(c_rate[1:], c_rate[:-1])] & (moved | rows.begins)
    wait = np.where(rows.begins, SETTLING * settled, STEP_SETTLING)
    kept = charging & (charged >= np.maximum.accumulate(np.where(changes, charged + wait, 0.0)))
    over = np.flatnonzero((rows.rested | rows.broken)[start + 1 :])[:1] + start + 1
    before_V = run.voltage_V[start - 1] if start and rows.rested[start - 1] and not rows.broken[start] else 0
    after_V = run.voltage_V[over[0]] if len(over) and rows.rested[over[0]] else 0
    rests = np.array([before_V, after_V, charged[-1]])
    return Sweep(run.voltage_V[kept], c_rate[kept], charged[kept], run.temperature_C[kept], rests)


@dataclass(frozen=True)
class Ladder:
    """The voltages at which charges are read, and how other rates are lined up with the usual one."""

    voltage_V: Array
    volts_per_C: float
    c_rate: float

    @classmethod
    def fit(cls, sweeps: Sequence[Sweep], points: int) -> Self:
        """Half evenly in voltage and half evenly in charge, so that an LFP plateau gets its share."""
        sample = sweeps[:: max(1, len(sweeps) // 40)]
        usual = float(np.median([sweep.usual_c_rate for sweep in sample]))
        ladder = cls(np.zeros(0), _volts_per_C(sample, usual), usual)
        aligned = [np.maximum.accumulate(ladder.aligned_V(sweep)) for sweep in sample]
        low = np.quantile([volts[0] for volts in aligned], 0.1) + 0.002
        high = np.quantile([volts[-1] for volts in aligned], 0.8) - 0.003
        fine_V = np.linspace(low, max(high, low + 0.01), 400)
        charged = sum(
            np.interp(fine_V, *pair) for pair in zip(aligned, (s.charged for s in sample), strict=True)
        )
        position = np.linspace(0, 1, len(fine_V)) + (charged - np.min(charged)) / max(np.ptp(charged), 1e-9)
        return replace(ladder, voltage_V=np.interp(np.linspace(0, position[-1], points), position, fine_V))

    def aligned_V(self, sweep: Sweep) -> Array:
        return sweep.voltage_V - self.volts_per_C * (sweep.c_rate - self.c_rate)

    def read(self, sweeps: Sequence[Sweep]) -> Readings:
        return Readings(*map(np.array, zip(*map(self._read, sweeps), strict=True)))

    def inputs(self, run: Run) -> dict[str, Array]:
        """The arguments of `Fade.read`, for one charge."""
        charge, load, conditions = self.read([sweep_of(run)])
        seen = np.isfinite(charge)
        inputs = {"charge": np.where(seen, charge, 0), "seen": seen, "load": load, "conditions": conditions}
        return {name: values.astype(np.float32) for name, values in inputs.items()}

    def _read(self, sweep: Sweep) -> tuple[Array, Array, Array]:
        if len(sweep.charged) < 2:
            return np.full(len(self.voltage_V), np.nan), 0 * self.voltage_V, np.r_[25.0, sweep.rests]
        volts, charged = self.aligned_V(sweep), sweep.charged
        after = np.searchsorted(np.maximum.accumulate(volts), self.voltage_V)
        crossed = (after > 0) & (after < len(volts))
        after = np.minimum(np.maximum(after, 1), len(volts) - 1)
        left = (volts[after] - self.voltage_V) / np.maximum(volts[after] - volts[after - 1], 1e-6)
        charge = np.where(crossed, charged[after] - left * (charged[after] - charged[after - 1]), np.nan)
        temperature_C = sweep.temperature_C[after] @ crossed / crossed.sum() if crossed.any() else 25.0
        load = crossed * (sweep.c_rate[after] / self.c_rate - 1)
        return charge, load, np.concatenate([[temperature_C], sweep.rests])


def _volts_per_C(sweeps: Sequence[Sweep], usual_c_rate: float) -> float:
    """A typical cell's polarisation, moved towards what the steps and the tails of these charges show."""
    typical = USUAL_VOLTS_PER_C / max(usual_c_rate, 1.0) ** 0.5
    shown = [value for sweep in sweeps[:: max(1, len(sweeps) // 8)] if (value := _polarisation(sweep))]
    return (
        float(np.clip(np.median(shown), typical / 3, 2.5 * typical) ** 0.7 * typical**0.3)
        if shown
        else typical
    )


def _polarisation(sweep: Sweep) -> float | None:
    """Where the rate first falls by a third: how far the voltage is below its trend, for each C."""
    fastest = np.maximum.accumulate(sweep.c_rate)
    slower = np.flatnonzero(sweep.c_rate < 0.7 * fastest)
    if not len(slower):
        return None
    now = slower[0]
    then = np.flatnonzero(sweep.c_rate[:now] > 0.95 * fastest[now])[-1]
    earlier = np.searchsorted(sweep.charged, sweep.charged[then] - 0.1)
    if earlier >= then:
        return None
    volts, charged = sweep.voltage_V, sweep.charged
    slope = (volts[then] - volts[earlier]) / max(charged[then] - charged[earlier], 1e-6)
    heading_V = volts[then] + slope * (charged[now] - charged[then])
    return max(float((heading_V - volts[now]) / (sweep.c_rate[then] - sweep.c_rate[now])), 1e-3)
