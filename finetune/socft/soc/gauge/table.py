"""A cell as the gauge knows it: its voltage as a table over SOC and temperature, and how sure that is.

The voltage is linear in a few terms of the load. The table is indexed by the SOC at the particles' surface,
which trails the true one, so that the knees of the curve stay sharp under load.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy.optimize import isotonic_regression

from socft.logs.run import GAP_S, Array, Run
from socft.physics.cells.samples import as_load, load_of
from socft.physics.cells.twin_fit import Twins
from socft.physics.cells.virtual_cell import LAGS_S, Cells, Load
from socft.physics.cells.virtual_cycler import MISMATCH_SHARE, MISMATCH_V
from socft.physics.circuit.lag import lagged
from socft.physics.loads import programmes
from socft.soc.gauge.signals import TICK_S, WINDOWS_S

SURFACE_SOC = np.r_[
    -0.08, -0.04, -0.015, 0, 0.015, 0.03, 0.05, 0.07:0.95:0.029, 0.96, 0.977, 0.99, 1, 1.02, 1.06
]
# Rows of the table. The doubts are logarithms: volts at rest and after a charge, then two shares.
REST, HYSTERESIS, FAST, SLOW, DOUBTS = slice(0, 1), slice(1, 3), slice(3, 6), slice(6, 12), slice(12, 16)
TERMS, ROWS, KNOTS = 12, 16, len(SURFACE_SOC)
TRAILS = len(WINDOWS_S)
SIZE = ROWS * KNOTS + TRAILS  # at one temperature
KNEE_C = 0.5  # about where the kinetics stop being linear

# Straight lines join these. A polynomial would carry the wild values of a frozen cell to every temperature.
NODES_C = np.array([-22.0, -11, -1, 8, 17, 25, 33, 44, 60])
NODES = len(NODES_C)

TWINS_IN_THE_MEAN = 8
# A table is fitted on ticks of every kind of load, and of the user's own, where it has to be best.
ANY_TICKS, OWN_TICKS, ANY_WEIGHT = 64, 48, 0.35
REST_WEIGHT = 5.0
# On measured cells, twins agree too well on the quick part of the voltage and too little on the slow part.
FAST_DOUBT, SLOW_DOUBT = 1.35, 0.8
BLUR_SOC = 0.02  # a smaller trail hardly rounds the curve


def packed(rows: Array, trail: Array) -> Array:
    """[..., NODES, SIZE] from [..., NODES, ROWS, KNOTS] and [..., NODES, TRAILS]."""
    return np.concatenate([rows.reshape(*rows.shape[:-2], -1), trail], -1).astype(np.float32)


def unpacked(table: Array) -> tuple[Array, Array]:
    return table[..., :-TRAILS].reshape(*table.shape[:-1], ROWS, KNOTS).copy(), table[..., -TRAILS:].copy()


def unknown_cell() -> Array:
    """A table that says nothing, which leaves the network to read the raw signals."""
    rows = np.zeros((NODES, ROWS, KNOTS))
    rows[:, REST], rows[:, FAST.start] = 1.4 + 3.2 * SURFACE_SOC, 0.07
    rows[:, DOUBTS] = np.log([0.6, 0.02, 1.0, 1.0])[:, None]
    return packed(rows, np.zeros((NODES, TRAILS)))


def table_of(
    cells: Cells,
    limits_V: tuple[float, float],
    runs: Sequence[Run] = (),
    correction_V: Callable[[Load], Array] | None = None,
) -> Array:
    """The mean of these cells, with no doubts. It is closest under loads like those of `runs`."""
    ticks, weights = _design(runs)
    load, fast, lags = _instants(ticks)
    trails = cells.trail(_flat(load)).mean(axis=0).reshape(NODES, 2, -1).mean(axis=1)
    trail = _least_squares(lags, trails, weights, np.full(TRAILS, 0.01))
    behind = np.einsum("ntw,nw->nt", lags, trail)
    # The reading is of the end of the tick, and the voltage of its middle.
    soc = SURFACE_SOC[:, None, None] - behind - fast[..., 0] * TICK_S / 2 / 3600
    flat = _flat(load, np.repeat(soc[:, :, None].clip(-0.1, 1.1), 2, axis=2))
    volts = cells.voltage_V(flat).mean(axis=0) + (correction_V(flat) if correction_V else 0)
    volts = volts.reshape(KNOTS, NODES, 2, -1).mean(axis=2)

    blur = np.hypot(behind, BLUR_SOC) - BLUR_SOC
    loop = np.broadcast_to(load.hysteresis.T, (NODES, len(weights), 2))
    terms = np.dstack([np.ones_like(behind), loop, fast, lags, 5 * blur, 25 * blur * behind])
    # What no cycler would allow, such as a heavy load on an empty cell, hardly counts.
    beyond = np.maximum(limits_V[0] - volts, volts - limits_V[1]).clip(min=0) / 0.05
    beyond += np.maximum(-0.01 - soc, soc - 1.005).clip(min=0) / 0.01
    weights = weights / (1 + beyond**2)
    weights = weights / weights.mean(axis=2, keepdims=True)
    ridge = np.array([0, 1e-3, 1e-3, *[2e-4] * 7, 2e-3, 2e-3])
    error_V = np.abs(volts - np.einsum("nti,kni->knt", terms, _least_squares(terms, volts, weights, ridge)))
    weights = weights / (1 + (error_V / (0.002 + 2 * np.median(error_V, axis=2, keepdims=True))) ** 2)
    rows = np.zeros((NODES, ROWS, KNOTS))
    rows[:, :TERMS] = _least_squares(terms, volts, weights, ridge).transpose(1, 2, 0)
    return packed(rows, trail)


def _least_squares(terms: Array, values: Array, weights: Array, ridge: Array) -> Array:
    weighted = (terms * weights[..., None]).swapaxes(-1, -2)
    return np.linalg.solve(weighted @ terms + np.diag(ridge), weighted @ values[..., None])[..., 0]


def table_of_twins(twins: Twins, runs: Sequence[Run]) -> Array:
    """Their mean, with their disagreement as its doubts."""
    some = np.linspace(0, len(twins.cells.open_circuit_V) - 1, TWINS_IN_THE_MEAN).astype(int)
    rows, trail = unpacked(
        table_of(twins.cells.take(some), twins.fit.limits_V, runs, twins.discrepancy.of(some).mean_V)
    )
    probes = _probes()
    volts = twins.cells.voltage_V(probes) + twins.discrepancy.each_V(probes)
    rest, charged, pulsed, held = np.moveaxis(volts.reshape(-1, KNOTS, NODES, 4), 3, 0)

    def share(drop_V: Array) -> Array:
        return drop_V.std(axis=0) / np.maximum(np.abs(drop_V.mean(axis=0)), 0.005)

    # On a plateau, the fit's ripples would give one voltage several SOCs.
    rows[:, 0] = [isotonic_regression(curve).x for curve in rows[:, 0]]
    rough = twins.roughness
    doubts = [
        np.hypot(rest.std(axis=0), rough * MISMATCH_V),
        np.hypot((charged - rest).std(axis=0), 0.001),
        FAST_DOUBT * np.hypot(share(pulsed - rest), rough * MISMATCH_SHARE / 2).clip(max=1),
        SLOW_DOUBT * np.hypot(share(held - pulsed), rough * MISMATCH_SHARE).clip(max=1),
    ]
    rows[:, DOUBTS] = np.log(np.maximum(doubts, 2e-4)).transpose(2, 0, 1)
    return packed(rows, trail)


def _flat(load: Load, soc: Array | None = None) -> Load:
    """As one row of loads. `soc` may add an axis in front."""
    soc = load.soc if soc is None else soc

    def row(values: Array, leading: int = 0) -> Array:
        lead = values.shape[:leading]
        values = values.reshape(*lead, *[1] * (soc.ndim + leading - values.ndim), *values.shape[leading:])
        return np.broadcast_to(values, (*lead, *soc.shape)).reshape(*lead, 1, -1).astype(np.float32)

    _, temperature_C, rate, lags, heating, hysteresis = load
    return Load(row(soc), row(temperature_C), row(rate), row(lags, 1), row(heating), row(hysteresis, 1))


@cache
def _probes() -> Load:
    """At rest after a discharge and after a charge, at the start of a discharge, and well into it."""
    rate = np.array([0, 0, -0.6, -0.6])
    lags = np.where(LAGS_S[:, None] < [0, 0, 10, 2000], rate, 0.0)
    soc = np.broadcast_to(SURFACE_SOC.clip(0, 1)[:, None, None], (KNOTS, NODES, 4))
    return _flat(Load(soc, NODES_C[:, None], rate, lags, np.zeros(1), np.array([[-1, 1, -1, -1]] * 2)))


def _design(runs: Sequence[Run]) -> tuple[Array, Array]:
    """Ticks as `_ticks` gives them, and the weight of each."""
    ticks, weights = _any_ticks(), np.ones(ANY_TICKS)
    if runs:
        some = [runs[index] for index in np.unique(np.linspace(0, len(runs) - 1, 8).astype(int))]
        own = np.hstack([_ticks(run, -(-OWN_TICKS // len(some))) for run in some])
        ticks, weights = np.hstack([ticks, own]), np.r_[ANY_WEIGHT * weights, np.ones(own.shape[1])]
    # A rested voltage is the surest evidence, so the table must be true there.
    rests = np.zeros((len(ticks), 2))
    rests[4:6] = -1, 1
    return np.hstack([ticks, rests]), np.r_[weights / (0.3 + ticks[-1 - TRAILS]), REST_WEIGHT, REST_WEIGHT]


@cache
def _any_ticks() -> Array:
    rng, parts = np.random.default_rng(0), []
    kinds = [programmes.drive] * 3 + [programmes.charge] * 2
    for kind in [*kinds, programmes.steps, programmes.steady, programmes.pulses] * 2:
        rate = np.r_[0.7 * kind(rng)[:3000], np.zeros(700)]
        ones = np.ones(len(rate))
        parts.append(_ticks(Run("", np.cumsum(ones), ones, rate, ones, 1.0, soc=ones / 2), ANY_TICKS // 16))
    ticks = np.hstack(parts)
    ticks[4:6, ::2] = rng.uniform(-1, 1, (2, ANY_TICKS // 2)).round()  # hysteresis, apart from the lags
    return ticks


def _ticks(run: Run, count: int) -> Array:
    """Some ticks of a run: the means of `load_of`, then of I², then the gauge's own lags."""
    step_s = np.where(run.step_s > GAP_S, 0.0, run.step_s)
    weight = np.cumsum(step_s * (np.sqrt(np.abs(run.c_rate)) + 0.3))
    ends = np.searchsorted(weight, (np.arange(count) + 0.5) / count * weight[-1])
    starts = np.minimum(np.searchsorted(run.time_s, run.time_s[ends] - TICK_S, side="right"), ends)
    values = np.vstack([load_of(run), run.c_rate**2])
    means = np.column_stack(
        [values[:, start : end + 1].mean(axis=1) for start, end in zip(starts, ends, strict=True)]
    )
    lags = lagged(np.where(step_s > 0, run.c_rate, 0.0), run.step_s, WINDOWS_S)
    return np.vstack([means, lags[ends].T])


def _instants(ticks: Array) -> tuple[Load, Array, Array]:
    """Two instants of each tick at each node, which stand for the tick. Then its fast terms and lags."""
    # A cold cell is not asked for as much.
    gentle = np.interp(NODES_C, [-22, -11], [0.6, 1.0])[:, None, None]
    load, (square, *lags) = as_load(ticks[: -1 - TRAILS]), ticks[-1 - TRAILS :]
    swing = np.sqrt(np.maximum(square - load.rate**2, 0)) * np.array([[-1], [1]])
    follows = (1 / (1 + LAGS_S / 6))[:, None, None, None]
    instants = Load(
        np.full((NODES, 2, len(square)), 0.5),
        NODES_C[:, None, None],
        gentle * (load.rate + swing),
        gentle * (load.lagged[:, None] + follows * swing),
        gentle**2 * load.heating,
        load.hysteresis[:, 0],
    )
    rate, square = gentle[:, 0] * load.rate, gentle[:, 0] ** 2 * square
    fast = np.dstack([rate, rate / np.sqrt(1 + square / KNEE_C**2), np.sqrt(square + 0.01) - 0.1])
    return instants, fast, gentle * np.stack(lags, -1)
