"""Tables as a fit to a few runs would leave them: wrong by about as much as their doubts say.

Pretraining knows each virtual cell exactly. It is shown these instead, to learn how far to trust one.
"""

import numpy as np

from socft.logs.run import Array
from socft.soc.gauge.table import (
    DOUBTS,
    FAST,
    HYSTERESIS,
    NODES_C,
    SLOW,
    SURFACE_SOC,
    packed,
    unpacked,
)

_WAVES = np.cos(np.pi * np.arange(12)[:, None] * SURFACE_SOC) / np.sqrt(1 + np.arange(12.0) ** 2)[:, None]
_WAVES = (_WAVES / np.sqrt((_WAVES**2).sum(axis=0).mean())).astype(np.float32)
_TILTS = np.c_[np.full(len(NODES_C), 0.9), (NODES_C - 15) / 60].astype(np.float32)


def as_fitted(tables: Array, rng: np.random.Generator) -> Array:
    rows, trail = unpacked(tables)
    doubts = _doubts(rows, rng)
    noise = _TILTS @ rng.standard_normal((len(rows), 4, 2, len(_WAVES)), dtype=np.float32) @ _WAVES
    rest, charged, fast, slow = np.moveaxis(
        doubts * noise * rng.lognormal(-0.2, 0.45, (len(rows), 1, 1, 1)), 1, 0
    )
    slow = 0.8 * slow + 0.6 * fast * doubts[:, 3] / doubts[:, 2]  # what slows one process slows the others
    # Most data is of discharges, so the error after a charge is the larger one.
    rows[:, :, 0] += rest + charged / 2
    rows[:, :, HYSTERESIS] += charged[:, :, None] / 4
    rows[:, :, FAST] *= np.exp(fast)[:, :, None]
    rows[:, :, SLOW] *= np.exp(slow)[:, :, None]
    rows[:, :, DOUBTS] = np.log(doubts).swapaxes(1, 2)
    return packed(rows, trail * np.exp(slow.mean(axis=2, keepdims=True)))


def _doubts(rows: Array, rng: np.random.Generator) -> Array:
    """[cells, 4, NODES, KNOTS], for a random campaign on each cell."""

    def uniform(low: float, high: float) -> Array:
        return rng.uniform(low, high, (len(rows), 1, 1)).astype(np.float32)

    def sometimes(chance: float) -> Array:
        return uniform(0, 1) < chance

    rough, reach_K = np.exp(uniform(-1.0, 0.7)), uniform(10, 45) * sometimes(0.55)
    tested_C = np.where(reach_K > 0, uniform(5, 25), uniform(15, 30))
    colder_K = np.maximum(tested_C - reach_K - NODES_C[:, None], 0).astype(np.float32)
    away_K = colder_K + np.maximum(NODES_C[:, None] - tested_C - reach_K, 0).astype(np.float32) / 2
    lowest = np.where(sometimes(0.15), uniform(0.2, 0.9), uniform(-0.05, 0.15))
    untested = np.maximum(lowest - SURFACE_SOC.astype(np.float32), 0).clip(max=0.3)
    steady = sometimes(0.15) * uniform(0.1, 0.35)
    slope_V = np.abs(np.gradient(rows[:, :, 0], SURFACE_SOC.astype(np.float32), axis=2)).clip(max=5)
    loop_V = np.abs(rows[:, :, HYSTERESIS].sum(axis=2))
    shift = 0.002 * rough + 0.0004 * colder_K + 0.1 * untested
    doubts = [
        np.hypot(0.0015 * rough + 0.00008 * away_K + 0.02 * untested, slope_V * shift),
        0.001 + np.where(sometimes(0.7), uniform(0.4, 1.1), uniform(0.1, 0.3)) * (loop_V + 0.002),
        np.hypot(0.025 * rough + steady + untested / 2, 0.008 * away_K),
        np.hypot(0.07 * rough + steady + untested, 0.012 * away_K),
    ]
    return np.stack(np.broadcast_arrays(*doubts), 1)
