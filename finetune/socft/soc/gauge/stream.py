"""Running the gauge over rows: one row of many cells, or many rows of one. Both give the same estimates.

A tick closes at a row that follows an interruption, and at the first row in each new period of `TICK_S`. Time
is counted in whole milliseconds, so that every implementation closes it at the same row. Between ticks the
estimate follows the counted charge.
"""

import torch
from torch import Tensor

from socft.learning import kalman_steps
from socft.learning.network import NO_VOLTAGE
from socft.learning.recurrence import recurrence
from socft.soc.gauge.signals import CENTRE_V
from socft.soc.gauge.state import State, joined, parted
from socft.soc.gauge.ticks import Carry, closed
from socft.soc.gauge.waking import interruptions, woken
from socft.soc.gauge.weights import Weights
from socft.store.outputs import STATUSES, TICK_MS

ONE_TICK = Carry(lambda start, kept, added: start * kept + added, kalman_steps.one_step)
MANY_TICKS = Carry(lambda start, kept, added: recurrence(start[0], kept, added)[1:], kalman_steps.many_steps)
BETWEEN_TICKS = ("soc", "spread", "doubt", "capacity_share", "offset_C", "soc_per_offset")


def row_terms(seconds: Tensor, volts: Tensor, rate: Tensor, changes: tuple[Tensor, ...]) -> list[Tensor]:
    """What a row adds to the open tick, but for its seconds without a voltage."""
    rise_V, rise, counts = changes
    products = [seconds * values for values in _products(volts, rate)]
    return [seconds, *products, rise_V * rise, rise * rise, rise_V * rise_V, rise_V, counts]


def one_row(
    network: Weights, packed: Tensor, step_s: Tensor, signals: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    old, step_s = parted(packed), step_s[:, None]
    voltage_V, rate, temperature_C = signals.split(1, 1)
    _, last_V, last_rate = old["last_row"].split(1, 1)
    blind = (voltage_V <= NO_VOLTAGE).float()
    voltage_V = torch.where(blind > 0, last_V, voltage_V)
    afresh, after_gap = interruptions(old, step_s, rate)
    interrupted = afresh | after_gap

    step_ms = torch.where(interrupted, 0.0, torch.round(step_s * 1000))
    # A change is only seen from one voltage to the next.
    counts = ((old["status"] != STATUSES.index("no_voltage")) & ~interrupted).float() * (1 - blind)
    changes = (voltage_V - last_V) * counts, (rate - last_rate) * counts, counts
    added = torch.cat([*row_terms(step_ms / 1000, voltage_V, rate, changes), blind * step_ms / 1000], 1)
    phase_ms = old["phase_ms"] + step_ms
    closes = interrupted | (phase_ms >= TICK_MS)

    ready = _where(interrupted, woken(network, old, step_s, voltage_V, rate), old)
    row = torch.cat([*_products(voltage_V, rate), temperature_C, blind], 1)
    ticked = ready | closed(network, ready, ready["open"] + added, row, ONE_TICK) | {"open": added * 0}
    new = _where(closes, ticked, old | {"open": old["open"] + added})
    new |= _after_row(step_s, voltage_V, rate, phase_ms - TICK_MS * torch.floor(phase_ms / TICK_MS))
    new["status"] = torch.where(blind > 0, float(STATUSES.index("no_voltage")), new["doubt"])
    soc = _counted_on(
        new["soc"], new["capacity_share"], new["offset_C"], new["open"][:, :1], new["open"][:, 2:3]
    )
    return soc[:, 0], new["spread"][:, 0], joined(new)


def many_rows(
    network: Weights, packed: Tensor, step_s: Tensor, voltage_V: Tensor, rate: Tensor, temperature_C: Tensor
) -> tuple[Tensor, ...]:
    """The SOC, spread and next state, then `PER_ROW`. Only row 0 may be interrupted."""
    old, first = parted(packed[None]), [x[:1, None] for x in (step_s, voltage_V, rate)]
    afresh, after_gap = interruptions(old, first[0], first[2])
    interrupted = afresh | after_gap
    state, follows = _where(interrupted, woken(network, old, *first), old), 1 - interrupted[0].float()

    step_ms = torch.round(torch.cat([step_s[:1] * follows, step_s[1:]]) * 1000)
    phase_ms = (step_ms.long().cumsum(0) + old["phase_ms"][0].long()).fmod(TICK_MS).float()
    # The phase falls short of the step only where it has wrapped.
    closes = phase_ms < step_ms
    closes = torch.cat([closes[:1] | interrupted[0], closes[1:]])
    # The tick that is still open at the last row is closed too, and then set aside.
    ends = torch.cat([closes, torch.ones(1, dtype=torch.bool)]).nonzero().reshape(-1)
    ends = torch.cat([ends[:-1], ends[-1:] - 1])

    follows = follows * (old["status"][0] != STATUSES.index("no_voltage")).float()
    last_V, last_rate = old["last_row"][0, 1:2], old["last_row"][0, 2:]
    rise_V, rise = (
        torch.cat([(x[:1] - last) * follows, x[1:] - x[:-1]])
        for x, last in ((voltage_V, last_V), (rate, last_rate))
    )
    terms = row_terms(step_ms / 1000, voltage_V, rate, (rise_V, rise, torch.cat([follows, rate[1:] * 0 + 1])))
    totals = [term.double().cumsum(0) for term in terms]
    reached = torch.stack([total.gather(0, ends) for total in totals], 1)
    reached = torch.cat([reached, reached[:, :1] * 0], 1)
    began = torch.cat([-state["open"].double(), reached[:-1]])
    sums = (reached - began).float()

    at_ends = [x.gather(0, ends)[:, None] for x in (voltage_V, rate, temperature_C)]
    row = torch.cat([*_products(*at_ends[:2]), at_ends[2], at_ends[2] * 0], 1)
    ticks = closed(network, state, sums, row, MANY_TICKS)
    ticks = {name: torch.cat([state[name], part[:-1]]) for name, part in ticks.items()}

    latest = closes.long().cumsum(0)
    soc, spread, status, share, offset_C, by_offset = (
        ticks[name][:, 0].gather(0, latest) for name in BETWEEN_TICKS
    )
    open_s, charge = ((totals[k] - began[:, k].gather(0, latest)).float() for k in (0, 2))
    new = (
        state
        | {name: part[-1:] for name, part in ticks.items()}
        | {"open": sums[-1:], "status": status[-1:, None]}
    )
    new |= _after_row(*(x[-1:, None] for x in (step_s, voltage_V, rate, phase_ms)))
    return (
        _counted_on(soc, share, offset_C, open_s, charge),
        spread,
        joined(new)[0],
        status,
        share,
        offset_C,
        by_offset,
    )


def _products(voltage_V: Tensor, rate: Tensor) -> list[Tensor]:
    volts = voltage_V - CENTRE_V
    return [volts, rate, volts * rate, rate * rate]


def _counted_on(soc: Tensor, share: Tensor, offset_C: Tensor, open_s: Tensor, charge: Tensor) -> Tensor:
    return (soc + (charge / share.clamp(min=0.1) - offset_C * open_s) / 3600).clamp(0, 1)


def _after_row(step_s: Tensor, voltage_V: Tensor, rate: Tensor, phase_ms: Tensor) -> State:
    last_row, zero = torch.cat([step_s, voltage_V, rate], 1), rate * 0
    return {
        "started": zero + 1,
        "told_soc": zero,
        "told_spread": zero,
        "last_row": last_row,
        "phase_ms": phase_ms,
    }


def _where(flag: Tensor, up: State, down: State) -> State:
    return {
        name: part if up[name] is part else torch.where(flag, up[name], part) for name, part in down.items()
    }
