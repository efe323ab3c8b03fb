"""The observer over many rows of one cell at once, from the state of its stream and back to it.

Only sums are taken for each row. The networks run once for each tick.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from socft.learning.recurrence import recurrence
from socft.logs.run import GAP_S
from socft.soc.observer.features import CENTRE_V, LONG_STEP_S, TICK_S, UNCERTAIN_SOC, WINDOWS_S, features
from socft.soc.observer.layers import Layers
from socft.soc.observer.stream import LONGEST_AWAKE_S, STATE, TICK_MS, _filled, moments, terms

State = dict[str, Tensor]


class Ticks(NamedTuple):
    """Every tick that closes in these rows, then the one that is still open at the last row."""

    rows: Tensor
    first: Tensor
    open_s: Tensor
    awake_s: Tensor
    hours: Tensor  # since the state's last tick
    latest: Tensor  # for each row, how many ticks have closed
    phase_ms: Tensor  # at the last row


def many_rows(
    network: Layers, state: Tensor, step_s: Tensor, voltage_V: Tensor, rate: Tensor, temperature_C: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    old = dict(zip(STATE, state.split(list(STATE.values())), strict=True))
    first = _cold_starts(old, step_s, rate)
    step_ms = torch.round(step_s.clamp(max=GAP_S) * 1000) * (~first).float()
    ticks = _ticks(old, first, step_ms.long())

    volts = voltage_V - CENTRE_V
    products = [volts, rate, volts * rate, rate * rate]
    seconds = step_ms / 1000
    totals = [(values * seconds).double().cumsum(0) for values in products]
    reached = torch.stack([_at(total, ticks.rows) for total in totals], 1) + old["integrals"].double()
    integrals = _rises(reached, reached.new_zeros(1, 4)).float()
    values = torch.stack([_at(values, ticks.rows) for values in products], 1)

    means, memories, soc, spread = _close(network, old, ticks, values, integrals, reached, temperature_C)
    soc, spread = _closed(old["soc"], soc), _closed(old["spread"], spread)
    counted = _closed(-old["integrals"][1:2].double(), _at(totals[1], ticks.rows))
    value = (_at(soc.double() * 3600 - counted, ticks.latest) + totals[1]).float() / 3600
    new = {
        "started": torch.ones(1),
        "last_rate": rate[-1:],
        "phase_ms": ticks.phase_ms,
        "open_s": ticks.open_s[-1:],
        "integrals": integrals[-1],
        "awake_s": _closed(old["awake_s"], ticks.awake_s)[-1:],
        "means": means[-2],
        "moments": _closed(old["moments"][None], memories.flatten(1))[-1],
        "soc": soc[-1:],
        "spread": spread[-1:],
    }
    return value.clamp(0, 1), _at(spread, ticks.latest), torch.cat([new[name] for name in STATE])


def _cold_starts(old: State, step_s: Tensor, rate: Tensor) -> Tensor:
    uncertain = (step_s > LONG_STEP_S) & (
        _rises(rate, old["last_rate"]).abs() * step_s > 3600 * UNCERTAIN_SOC
    )
    first = (step_s > GAP_S) | uncertain
    return torch.cat([first[:1] | (old["started"] == 0), first[1:]])


def _ticks(old: State, first: Tensor, step_ms: Tensor) -> Ticks:
    elapsed_ms = step_ms.cumsum(0)
    stretch, woke_ms = first.long().cumsum(0), _at(elapsed_ms, first.nonzero().reshape(-1))
    clock_ms = elapsed_ms - _at(torch.cat([-old["phase_ms"].long(), woke_ms]), stretch)
    phase_ms = clock_ms.fmod(TICK_MS)
    # The phase falls short of the step only where it has wrapped.
    closes = first | (phase_ms < step_ms)
    rows = torch.cat([closes, torch.ones(1, dtype=torch.bool)]).nonzero().reshape(-1)
    rows = torch.cat([rows[:-1], rows[-1:] - 1])

    elapsed_s = _at(elapsed_ms, rows).double() / 1000
    woke_s = torch.cat([-(old["awake_s"] + old["open_s"]).double(), woke_ms.double() / 1000])
    awake_s = (elapsed_s - _at(woke_s, _at(stretch, rows))).float().clamp(max=LONGEST_AWAKE_S)
    since_s = elapsed_s + old["open_s"].double()
    open_s = _rises(since_s, since_s.new_zeros(1)).float()
    latest = closes.long().cumsum(0)
    return Ticks(rows, _at(first, rows), open_s, awake_s, since_s / 3600, latest, phase_ms[-1:].float())


def _close(
    network: Layers,
    old: State,
    ticks: Ticks,
    values: Tensor,
    integrals: Tensor,
    reached: Tensor,
    temperature_C: Tensor,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The state's window means and those after each tick, then each tick's memories, SOC and spread."""
    open_s = torch.where(ticks.first, TICK_S, ticks.open_s.clamp(min=1e-3))
    tick = torch.where(ticks.first[:, None], values, integrals / open_s[:, None])
    means = _window_means(old, ticks, tick)
    stacked = torch.cat([tick, means[1:]], 1).reshape(-1, len(WINDOWS_S) + 1, 4)
    reading, weight, doubt = network.read(features(stacked, _at(temperature_C, ticks.rows), ticks.awake_s))

    counted = reached[:, 1] / 3600
    added = terms(reading.double() - counted, (weight * open_s / TICK_S).double(), doubt, ticks.hours)
    centred = moments(_memory_sums(network, old, ticks, added), ticks.hours)
    vote = (centred[..., 1:2].double() + counted[:, None, None]).float()
    memories = torch.cat([centred[..., :1], vote, centred[..., 2:]], -1)
    return means, memories, *network.fuse(memories)


def _window_means(old: State, ticks: Ticks, tick: Tensor) -> Tensor:
    # At a cold start both times are zero, which makes the gain one.
    open_s = torch.where(ticks.first, 0.0, ticks.open_s)
    rates = 1 / tick.new_tensor(WINDOWS_S)[:, None]
    gain = _filled(open_s.clamp(min=1e-3) * rates) / _filled(ticks.awake_s.clamp(min=1e-3) * rates)
    gain = _widened(gain.T, len(WINDOWS_S), 4)
    return recurrence(old["means"], 1 - gain, gain * torch.cat([tick] * len(WINDOWS_S), 1))


def _memory_sums(network: Layers, old: State, ticks: Ticks, added: Tensor) -> Tensor:
    weight, vote, age_h, doubt, *spreads = old["moments"].double().reshape(2, 7).unbind(-1)
    vote_variance, age_variance, covariance = spreads
    zero = weight.new_zeros(2)
    scatter = torch.stack([zero, zero, zero, zero, vote_variance, age_variance, -covariance], -1)
    start = terms(vote, weight, doubt, -age_h) + scatter * weight[:, None]
    kept = torch.exp(-ticks.open_s / 3600 / network.log_memory.exp()[:, None]) * (~ticks.first).float()
    sums = recurrence(start.reshape(14), _widened(kept.T, 2, 7).double(), torch.cat([added, added], 1))
    return sums[1:].reshape(-1, 2, 7)


def _widened(columns: Tensor, count: int, times: int) -> Tensor:
    """Each column several times over. A product is far faster in onnxruntime than a short broadcast."""
    return columns @ torch.from_numpy(np.eye(count, dtype=np.float32).repeat(times, 1))


def _at(values: Tensor, places: Tensor) -> Tensor:
    return values.gather(0, places)


def _rises(values: Tensor, start: Tensor) -> Tensor:
    return values - torch.cat([start, values[:-1]])


def _closed(start: Tensor, at_ticks: Tensor) -> Tensor:
    """The state's value, then that of each tick but the open one."""
    return torch.cat([start, at_ticks[:-1]])
