"""What the gauge keeps of a cell's recent past: means over each tick, and over a few fading windows."""

import numpy as np
import torch
from torch import Tensor

from socft.store.outputs import TICK_MS

TICK_S = TICK_MS / 1000
WINDOWS_S = (40.0, 160.0, 700.0, 3000.0)
HYSTERESIS_RATES = (7.0, 45.0)  # for each unit of SOC passed
CENTRE_V = 3.5  # products are taken about this, to keep their precision in 32 bits
QUIET_C = 0.05  # a cell under less than this on both sides of a gap was probably left alone
VARIANCE_FLOOR = 2e-3  # in C²: below it, the current is too steady to give a resistance
PLATEAU_V, PLATEAU_WIDTH_V = 3.27, 0.07  # LFP holds most of its charge here, so it gets a closer look
FEATURES = 37


def constant(values: object, like: Tensor) -> Tensor:
    return torch.from_numpy(np.asarray(values, np.float32)).to(like.device)


def filled(exponent: Tensor) -> Tensor:
    """1 - exp(-x), in a form that keeps its precision for a small x and that ONNX has the operators for."""
    half = torch.tanh(exponent / 2)
    return 2 * half / (1 + half)


def squashed(values: Tensor) -> Tensor:
    """Linear near zero and like a square root far from it."""
    return values / torch.sqrt(1 + values.abs())


def features(means: Tensor, known: Tensor, temperature_C: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """What needs no model of the cell, then the resistance in each window and how well that shows it.

    `means` is [ticks, 20]: V, I, V·I and I² in turn, each over the tick and then over each window.
    """
    volts, rate, volts_rate, rate_squared = means.split(len(WINDOWS_S) + 1, 1)
    variance = (rate_squared - rate * rate).clamp(min=0) + VARIANCE_FLOOR
    resistance = (volts_rate - volts * rate) / variance
    unloaded = volts - resistance * rate
    warmth = (temperature_C - 15) / 20
    columns = [
        volts[:, :2] * 2.5,
        squashed(rate * 2),
        torch.log(variance) * 0.4 + 1,
        squashed(resistance * 15) - 1,
        unloaded[:, :4] * 2.5,
        squashed((volts[:, 1:] - volts[:, :-1]) * 30),
        squashed((unloaded[:, 1:4] - unloaded[:, :3]) * 60),
        torch.tanh((unloaded[:, :3] + (CENTRE_V - PLATEAU_V)) / PLATEAU_WIDTH_V),
        known * 2 - 1,
        warmth,
        torch.exp(-warmth.clamp(min=-3)) - 1,
    ]
    return torch.cat(columns, 1), resistance, 1 - VARIANCE_FLOOR / variance
