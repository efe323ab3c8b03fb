"""Running the observer over rows: a whole run at once, or one row at a time. Both give the same estimates.

A tick closes at the first row, and at the first row in each new period of `TICK_S` since waking. Time is
counted in whole milliseconds, so that every implementation closes it at the same row. Between ticks the
estimate follows the counted charge.
"""

import numpy as np
import torch
from torch import Tensor

from socft.learning.network import Estimate
from socft.logs.run import GAP_S, Array, Run
from socft.soc.observer.features import (
    CENTRE_V,
    LONG_STEP_S,
    TICK_S,
    UNCERTAIN_SOC,
    WINDOWS_S,
    decayed_sums,
    features,
    products,
    unbroken,
)
from socft.soc.observer.layers import Layers

TICK_MS = round(1000 * TICK_S)
LONGEST_AWAKE_S = 1e5  # every window has filled long before

# The parts of one cell's state, with their sizes.
STATE = {
    "started": 1,
    "last_rate": 1,
    "phase_ms": 1,  # since the last period began
    "open_s": 1,  # since the last tick closed
    "integrals": 4,  # of `products`, since the last tick closed
    "awake_s": 1,
    "means": 4 * len(WINDOWS_S),
    "moments": 14,
    "soc": 1,  # at the last tick
    "spread": 1,
}


def terms(vote: Tensor, weight: Tensor, doubt: Tensor, hours: Tensor) -> Tensor:
    """What one reading adds to a memory's sums, in 64 bits."""
    vote = vote.double()
    parts = [torch.ones_like(vote), vote, hours, doubt.double(), vote * vote, hours * hours, vote * hours]
    return torch.stack(parts, -1) * weight[..., None]


def moments(sums: Tensor, hours: Tensor) -> Tensor:
    """From the sums of `terms` to what `Layers.fuse` takes."""
    weight = sums[..., 0]
    _, vote, when, doubt, vote_squared, when_squared, vote_when = (sums / weight[..., None]).unbind(-1)
    spreads = [vote_squared - vote * vote, when_squared - when * when, vote * when - vote_when]
    return torch.stack([weight, vote, hours[..., None] - when, doubt, *spreads], -1).float()


def whole_run(network: Layers, run: Run) -> Estimate:
    soc, spread = zip(*(_stretch(network, part) for part in unbroken(run)), strict=True)
    return Estimate(np.clip(np.concatenate(soc), 0, 1), np.concatenate(spread))


def _stretch(network: Layers, run: Run) -> tuple[Array, Array]:
    step_ms = np.rint(run.step_s * 1000)
    awake_ms = np.cumsum(step_ms)
    closes = np.diff(awake_ms // TICK_MS, prepend=-1) > 0
    values = products(run)
    integrals = np.cumsum(values * step_ms[:, None] / 1000, axis=0)
    counted = integrals[:, 1] / 3600

    awake_s = torch.from_numpy(awake_ms[closes] / 1000)
    open_s = torch.diff(awake_s, prepend=awake_s.new_tensor([-TICK_S]))
    tick = (
        torch.from_numpy(np.diff(integrals[closes], axis=0, prepend=-TICK_S * values[:1])) / open_s[:, None]
    )
    inputs = (_window_means(tick, awake_s, open_s), torch.from_numpy(run.temperature_C[closes]), awake_s)
    reading, weight, doubt = network.read(features(*(part.float() for part in inputs)))

    hours = awake_s / 3600
    added = terms(reading - torch.from_numpy(counted[closes]), weight * open_s / TICK_S, doubt, hours)
    sums = decayed_sums(
        added[:, None].expand(-1, 2, -1), (hours[:, None] / network.log_memory.exp())[..., None]
    )
    offset, spread = network.fuse(moments(sums, hours))
    latest = np.cumsum(closes) - 1
    return offset.numpy()[latest] + counted, spread.numpy()[latest].astype(float)


def _window_means(tick: Tensor, awake_s: Tensor, open_s: Tensor) -> Tensor:
    windows_s = awake_s.new_tensor(WINDOWS_S)[:, None]
    exponent = awake_s[:, None, None] / windows_s
    added = tick[:, None] * -torch.expm1(-open_s[:, None, None] / windows_s)
    added[0] = 0  # the first row has no interval
    means = decayed_sums(added, exponent) / -torch.expm1(-exponent)
    means[0] = tick[0]
    return torch.cat([tick[:, None], means], 1)


def one_row(network: Layers, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    voltage_V, rate, temperature_C = signals.split(1, dim=1)
    step_s = step_s[:, None]
    uncertain = (step_s > LONG_STEP_S) & ((rate - state[:, 1:2]).abs() * step_s > 3600 * UNCERTAIN_SOC)
    first = (state[:, :1] == 0) | (step_s > GAP_S) | uncertain
    old = dict(zip(STATE, torch.where(first, 0.0, state).split(list(STATE.values()), dim=1), strict=True))
    step_ms = torch.where(first, 0.0, torch.round(step_s * 1000))

    volts = voltage_V - CENTRE_V
    values = torch.cat([volts, rate, volts * rate, rate * rate], 1)
    phase_ms = old["phase_ms"] + step_ms
    waiting = old | {
        "started": torch.ones_like(rate),
        "last_rate": rate,
        "phase_ms": phase_ms - TICK_MS * torch.floor(phase_ms / TICK_MS),
        "open_s": old["open_s"] + step_ms / 1000,
        "integrals": old["integrals"] + values * (step_ms / 1000),
    }
    closed = waiting | _close_tick(network, waiting, values, temperature_C, first)
    closes = first | (phase_ms >= TICK_MS)
    new = {name: torch.where(closes, closed[name], waiting[name]) for name in STATE}
    soc = new["soc"] + new["integrals"][:, 1:2] / 3600
    return soc[:, 0].clamp(0, 1), new["spread"][:, 0], torch.cat(list(new.values()), 1)


def _close_tick(
    network: Layers, state: dict[str, Tensor], values: Tensor, temperature_C: Tensor, first: Tensor
) -> dict[str, Tensor]:
    open_s = torch.where(first, TICK_S, state["open_s"].clamp(min=1e-3))
    tick = torch.where(first, values, state["integrals"] / open_s)
    awake_s = (state["awake_s"] + state["open_s"]).clamp(max=LONGEST_AWAKE_S)
    windows_s = open_s.new_tensor(WINDOWS_S)
    gain = torch.where(first, 1.0, _filled(open_s / windows_s) / _filled(awake_s.clamp(min=1e-3) / windows_s))
    means = state["means"].unflatten(1, (len(WINDOWS_S), 4))
    means = means + gain[..., None] * (tick[:, None] - means)
    inputs = features(torch.cat([tick[:, None], means], 1), temperature_C[:, 0], awake_s[:, 0])
    reading, weight, doubt = (part[:, None] for part in network.read(inputs))

    total, vote, age_h, *rest = state["moments"].unflatten(1, (2, 7)).unbind(-1)
    hours = state["open_s"] / 3600
    total = total * torch.exp(-hours / network.log_memory.exp())
    aged = [total, vote + state["integrals"][:, 1:2] / 3600, age_h + hours, *rest]
    memories = _remember(aged, reading, weight * open_s / TICK_S, doubt)
    soc, spread = network.fuse(memories)
    return {
        "open_s": torch.zeros_like(open_s),
        "integrals": torch.zeros_like(tick),
        "awake_s": awake_s,
        "means": means.flatten(1),
        "moments": memories.flatten(1),
        "soc": soc[:, None],
        "spread": spread[:, None],
    }


def _filled(exponent: Tensor) -> Tensor:
    """1 - exp(-x), in a form that keeps its precision for a small x and that ONNX has the operators for."""
    half = torch.tanh(exponent / 2)
    return 2 * half / (1 + half)


def _remember(memory: list[Tensor], reading: Tensor, weight: Tensor, doubt: Tensor) -> Tensor:
    """Welford's update, which stays exact in 32 bits however long the stream is."""
    total, vote, age_h, mean_doubt, vote_variance, age_variance, covariance = memory
    share, kept = weight / (total + weight), total / (total + weight)
    surprise = reading - vote
    parts = [
        total + weight,
        vote + share * surprise,
        kept * age_h,
        mean_doubt + share * (doubt - mean_doubt),
        kept * (vote_variance + share * surprise * surprise),
        kept * (age_variance + share * age_h * age_h),
        kept * (covariance - share * surprise * age_h),
    ]
    return torch.stack(parts, -1)
