"""Runs a batch of virtual cells through their programmes, inside their voltage limits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from socft.logs.run import Array, Run
from socft.physics.cells.virtual_cell import HEAT_LAG_S, HYSTERESIS_RATES, LAGS_S, SOC_GRID, Cells, Load
from socft.physics.circuit.lag import lagged

# Temperature, hysteresis and the current limits are held for a block; all else moves every second.
BLOCK_S = 30
PROBES = np.array([0.0, 0.05, 0.15, 0.4, 1.0, 2.5, 7.0], dtype=np.float32)
# How far a run strays from the model: a share of its polarisation, an offset, and how long each lasts.
MISMATCH_SHARE, MISMATCH_V, MISMATCH_S = 0.06, 0.0012, 900.0
LABEL_ERROR = 0.003  # of the capacity that a run is labelled against
FLOOR_BLOCKS = 12  # spent at the lower limit, after which a test is over


@dataclass(frozen=True)
class Test:
    name: str
    cell: str
    start_soc: float
    demand: Array  # C-rate, each second
    ambient_C: float
    lower_V: float
    upper_V: float
    roughness: float = 1.0  # scales how far the run strays from the model
    sleeps_s: Mapping[int, float] = field(
        default_factory=dict
    )  # unlogged, before the blocks of these numbers
    after_a_charge: bool = False


def run_tests(
    cells: Cells, tests: Sequence[Test], rng: np.random.Generator, *, as_logged: bool = True
) -> Iterator[Run]:
    """One run for each cell and its test, as a laboratory would log it. The capacity is 1 Ah."""
    cycler = _Cycler(cells, tests, rng)
    demand = np.stack([test.demand for test in tests])
    sleeps_s = np.zeros((len(tests), demand.shape[1] // BLOCK_S), np.float32)
    for own, test in zip(sleeps_s, tests, strict=True):
        own[list(test.sleeps_s)] = list(test.sleeps_s.values())
    blocks = []
    for block, part in enumerate(np.split(demand, sleeps_s.shape[1], axis=1)):
        if sleeps_s[:, block].any():
            cycler.sleep(sleeps_s[:, block, None])
        blocks.append(cycler.advance(part))
    voltage_V, rate, soc, temperature_C, floored = (
        np.concatenate(part, 1) for part in zip(*blocks, strict=True)
    )
    for row, test in enumerate(tests):
        time_s = np.arange(demand.shape[1]) + np.repeat(np.cumsum(sleeps_s[row], dtype=float), BLOCK_S)
        measured_C = np.repeat(temperature_C[row], BLOCK_S)
        run = Run(test.name, time_s, voltage_V[row], rate[row], measured_C, 1.0, test.cell, soc[row])
        spent = np.searchsorted(np.cumsum(floored[row]), rng.integers(1, FLOOR_BLOCKS))
        run = run.rows(slice(BLOCK_S * max(int(spent) + 1, 10)))
        run = _roughened(run, cells.open_circuit_V[row], test.roughness, rng)
        yield _as_logged(run, rng) if as_logged else run


class _Cycler:
    def __init__(self, cells: Cells, tests: Sequence[Test], rng: np.random.Generator) -> None:
        def column(values: object) -> Array:
            return np.array(values, dtype=np.float32)[:, None]

        self.cells = cells
        self.soc = column([test.start_soc for test in tests])
        self.ambient_C = self.temperature_C = column([test.ambient_C for test in tests])
        self.lower_V, self.upper_V = column([t.lower_V for t in tests]), column([t.upper_V for t in tests])
        self.heating = np.zeros_like(self.soc)
        self.lagged = np.zeros((len(LAGS_S), len(tests), 1), dtype=np.float32)
        charged = (self.soc > 0.99) | (column([test.after_a_charge for test in tests]) > 0)
        self.hysteresis = np.stack([np.where(charged, 1, column(rng.uniform(-1, 0.5, len(tests))))] * 2)
        self.skin_K_per_W = column(rng.lognormal(np.log(18), 0.7, len(tests)))
        self.cooling = column(BLOCK_S / rng.uniform(200, 900, len(tests)))
        seconds = np.arange(BLOCK_S)
        self.fade = np.exp(-(seconds + 1) / LAGS_S[:, None, None]).astype(np.float32)
        since = seconds[None, :] - seconds[:, None]
        response = np.exp(-np.abs(since) / LAGS_S[:, None, None]) * (1 - self.fade[..., :1]) * (since >= 0)
        self.response = response.astype(np.float32)

    def sleep(self, seconds: Array) -> None:
        self.lagged = self.lagged * np.exp(-seconds / LAGS_S[:, None, None])
        self.heating = self.heating * np.exp(-seconds / HEAT_LAG_S)
        warmer_K = (self.temperature_C - self.ambient_C) * np.exp(-seconds * self.cooling / BLOCK_S)
        self.temperature_C = self.ambient_C + warmer_K

    def advance(self, demand: Array) -> tuple[Array, ...]:
        least, most = self._limits()
        rate = np.clip(demand, least, most)
        soc = self.soc + np.cumsum(rate, axis=1) / 3600
        lags = self.lagged * self.fade + rate @ self.response
        load = Load(soc, self.temperature_C, rate, lags, self.heating, self.hysteresis)
        voltage_V = self.cells.voltage_V(load)
        floored = (demand < least).mean(axis=1, keepdims=True) > 0.3

        passed, square = soc[:, -1:] - self.soc, (rate * rate).mean(axis=1, keepdims=True)
        self.hysteresis = hysteresis_after(self.hysteresis, passed)
        self.soc, self.lagged = soc[:, -1:], lags[..., -1:]
        self.heating = self.heating + BLOCK_S / HEAT_LAG_S * (square - self.heating)
        rise_K = self.skin_K_per_W * square * self.cells.heat_resistance(self.temperature_C, square)
        target_C = self.ambient_C + np.minimum(rise_K, 30)
        self.temperature_C = self.temperature_C + self.cooling * (target_C - self.temperature_C)
        return voltage_V, rate, soc, load.temperature_C, floored

    def _limits(self) -> tuple[Array, Array]:
        """The currents that, held for a part of the block, just reach each voltage limit."""
        rate = np.r_[-PROBES, PROBES][None]
        fade = self.fade[..., BLOCK_S // 2, None]
        lags = self.lagged * fade + (1 - fade) * rate
        soc = self.soc + rate * (0.6 * BLOCK_S / 3600)
        volts = self.cells.voltage_V(Load(soc, self.temperature_C, rate, lags, self.heating, self.hysteresis))
        down, up = np.split(volts, 2, axis=1)
        least, most = _crossing(self.lower_V - down), _crossing(up - self.upper_V)
        return -np.where(self.soc < -0.01, 0, least), np.where(self.soc > 1.01, 0, most)


def hysteresis_after(state: Array, passed: Array) -> Array:
    kept = np.exp(-HYSTERESIS_RATES[:, None, None] * np.abs(passed))
    return kept * state + (1 - kept) * np.sign(passed)


def _crossing(excess_V: Array) -> Array:
    excess_V = np.maximum.accumulate(excess_V, axis=1)
    allowed = np.clip(-excess_V[:, :-1] / (np.diff(excess_V, axis=1) + 1e-6), 0, 1)
    return allowed @ np.diff(PROBES)[:, None]


def _roughened(run: Run, open_circuit_V: Array, roughness: float, rng: np.random.Generator) -> Run:
    """A real cell strays from any model, most of all when polarised, and a network must expect that."""
    assert run.soc is not None
    knots_s = np.cumsum(rng.exponential(MISMATCH_S, 60)) - MISMATCH_S
    size = roughness * rng.uniform(0.3, 1.7)
    share, offset = (
        np.interp(np.arange(len(run)), knots_s, rng.normal(rng.normal(), 1, 60)) for _ in range(2)
    )
    polarisation_V = run.voltage_V - np.interp(run.soc, SOC_GRID, open_circuit_V)
    slow_V = lagged(polarisation_V, run.step_s, [2 * BLOCK_S])[:, 0]
    return replace(
        run, voltage_V=run.voltage_V + size * (MISMATCH_SHARE * share * slow_V + MISMATCH_V * offset)
    )


def _as_logged(run: Run, rng: np.random.Generator) -> Run:
    """With noise, a label that is a little off as real ones are, and now and then slower logging."""
    assert run.soc is not None
    noise_V = rng.uniform(1e-4, 1e-3) * rng.standard_normal(len(run), dtype=np.float32)
    label = 1 - (1 - run.soc) * rng.normal(1, LABEL_ERROR) + rng.normal(0, 0.001)
    run = replace(run, voltage_V=run.voltage_V + noise_V, soc=label)
    if rng.random() > 0.12:
        return run
    every = int(rng.choice([2, 5, 10]))
    slower = run.rows(slice(None, None, every))
    if rng.random() < 0.5 and every < 10:
        return slower

    def means(values: Array) -> Array:
        return np.r_[values[0], np.diff(np.cumsum(values, dtype=float)[::every]) / every]

    return replace(slower, voltage_V=means(run.voltage_V), current_A=means(run.current_A))
