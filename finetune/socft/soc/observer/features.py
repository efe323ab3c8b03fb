"""What the observer reads: running statistics of voltage and current, taken once every tick."""

import numpy as np
import torch
from torch import Tensor

from socft.logs.run import GAP_S, Array, Run

TICK_S = 10.0
WINDOWS_S = (30.0, 150.0, 700.0, 3000.0)
CENTRE_V = 3.5  # products are taken about this, to keep their precision in 32 bits
VARIANCE_FLOOR = 2e-3  # in C²: below it, the current is too steady to give a resistance
PLATEAU_V, PLATEAU_WIDTH_V = 3.27, 0.07  # LFP holds most of its charge here, so it gets a closer look
FEATURES = 40

# A step this long is a gap when the charge that passed in it is this uncertain.
LONG_STEP_S, UNCERTAIN_SOC = 30.0, 0.02


def products(run: Run) -> Array:
    """V, I, V·I and I² of each row, as [rows, 4]."""
    volts, rate = run.voltage_V - CENTRE_V, run.c_rate
    return np.stack([volts, rate, volts * rate, rate * rate], axis=1)


def unbroken(run: Run) -> list[Run]:
    """The stretches between gaps. Each is a cold start."""
    step_s, jump = run.step_s, np.abs(np.diff(run.c_rate, prepend=0.0))
    gaps = (step_s > GAP_S) | ((step_s > LONG_STEP_S) & (jump * step_s > 3600 * UNCERTAIN_SOC))
    edges = [0, *np.flatnonzero(gaps), len(run)]
    return [run.rows(slice(edges[k], edges[k + 1])) for k in range(len(edges) - 1)]


def features(means: Tensor, temperature_C: Tensor, awake_s: Tensor) -> Tensor:
    """The network's inputs. `means` is [..., 5, 4]: `products` over the last tick, then over each window."""
    volts, rate, volts_rate, rate_squared = means.unbind(-1)
    variance = (rate_squared - rate * rate).clamp(min=0) + VARIANCE_FLOOR
    resistance = (volts_rate - volts * rate) / variance
    unloaded = volts - resistance * rate
    settled = 1 - torch.exp(-awake_s[..., None] / awake_s.new_tensor(WINDOWS_S))
    warmth = (temperature_C[..., None] - 15) / 20
    columns = [
        volts * 2.5,
        _squashed(rate * 2),
        torch.log(variance) * 0.4 + 1,
        _squashed(resistance * 15) - 1,
        unloaded * 2.5,
        _squashed((volts[..., 1:] - volts[..., :-1]) * 30),
        torch.tanh((unloaded[..., :4] + (CENTRE_V - PLATEAU_V)) / PLATEAU_WIDTH_V),
        settled * 2 - 1,
        settled[..., 3:] * rate[..., 4:] * 3,  # about the charge counted since waking, but bounded
        warmth,
        torch.exp(-warmth.clamp(min=-3)) - 1,
    ]
    return torch.cat(columns, dim=-1)


def _squashed(values: Tensor) -> Tensor:
    """Linear near zero and like a square root far from it."""
    return values * torch.rsqrt(1 + values.abs())


def decayed_sums(values: Tensor, exponent: Tensor) -> Tensor:
    """Running sums along the first axis, where each term fades by exp(-(rise of `exponent`)) afterwards."""
    parts, start = [], 0
    carried, origin = torch.zeros_like(values[0]), exponent[0]
    highest = exponent.flatten(1).amax(1).contiguous()
    while start < len(values):
        # In stretches short enough for the growing exponential to fit in 64 bits.
        stop = int(torch.searchsorted(highest, highest[start] + 300))
        growth = torch.exp(exponent[start:stop] - exponent[start])
        carried = carried * torch.exp(origin - exponent[start])
        parts.append((carried + torch.cumsum(values[start:stop] * growth, 0)) / growth)
        carried, origin, start = parts[-1][-1], exponent[stop - 1], stop
    return torch.cat(parts)
