"""SOH over a log: an estimate for each charge, or the reason that there is none."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np
import polars as pl

from socft.errors import ModelError
from socft.logs.run import Array, Run
from socft.soh.charges import (
    LEAST_C_RATE,
    PLAUSIBLE_SOH,
    SETTLING,
    charging_spans,
    running_c_rate,
    steady_stretches,
)
from socft.soh.history import pooled
from socft.soh.sweeps import charges_in, sweep_of
from socft.store.config import Config
from socft.support.cache import whole_file

if TYPE_CHECKING:
    from socft.logs import Log
    from socft.store.model import StoredModel

COLUMNS = ("time_s", "cycle", "soh", "soh_low", "soh_high", "from_V", "to_V", "c_rate")
# Below this, a charge that has no estimate is a pulse or braking, and needs no explaining.
NOTABLE_CHARGE = 0.02


class Reader(Protocol):
    one_step: bool  # it reads a single constant current

    def read(self, charge: Run) -> tuple[float, float] | None:
        """SOH and its spread, or None if the charge spans too little."""


@dataclass(frozen=True)
class Charges:
    table: pl.DataFrame  # a row for each usable charge; `time_s` is where its estimate became known
    refusals: list[str]


def estimate_charges(
    model: "StoredModel", reader: Reader, log: "Log", history: bool = False, capacity_Ah: float | None = None
) -> Charges:
    """Each charge is read alone, unless `history` pools it with the earlier ones."""
    if model.config.task != "soh":
        raise ModelError(f"{model.name} estimates {model.config.task}, not SOH. Make one with --task soh.")
    life = _life(log, model.config, model.capacity_for(capacity_Ah))
    rows, refused = [], []
    for span, parts in _readable(life, reader.one_step):
        if found := [row for part in parts if (row := _row(model, reader, log, part))]:
            rows.append(min(found, key=lambda row: row[4] - row[3]))
        else:
            refused.append(span)
    table = pl.DataFrame(rows, schema=dict.fromkeys(COLUMNS, pl.Float64), orient="row")
    return Charges(pooled(table) if history else table, _refusals(life, refused, bool(rows), model.config))


def _life(log: "Log", config: Config, capacity_Ah: float) -> Run:
    """A log with no temperature is taken to be like the training data."""
    run = log.as_run(capacity_Ah, config.valid_range.temperature_C[0])
    if log.temperature_C is None:
        run.temperature_C[:] = np.mean(config.valid_range.temperature_C)
    return run


def _readable(life: Run, one_step: bool) -> Iterator[tuple[slice, list[Run]]]:
    """The rows of each charge, and the runs that a reader may try."""
    if one_step:
        for span in charging_spans(life):
            yield span, [life.rows(rows) for rows in steady_stretches(life, span)]
    else:
        yield from ((span, [charge]) for span, charge in charges_in(life))


def _row(model: "StoredModel", reader: Reader, log: "Log", charge: Run) -> tuple | None:
    known_s = charge.time_s[-1]
    last = np.searchsorted(log.time_s, charge.time_s[charge.c_rate > LEAST_C_RATE][-1])
    cycle = np.nan if log.cycle is None else float(log.cycle[last])
    charge, config = replace(charge, cycle=cycle if np.isfinite(cycle) else None), model.config
    if (reading := reader.read(charge)) is None:
        return None
    value, spread = reading
    half_width = config.interval.half_width(np.array(spread), charge.temperature_C.mean(), config.valid_range)
    estimate = value, value - half_width, value + half_width
    if reader.one_step:
        volts, c_rate = charge.voltage_V, running_c_rate(charge)[-1]
    else:
        sweep = sweep_of(charge)
        volts, c_rate = sweep.voltage_V, sweep.usual_c_rate
    return known_s, charge.cycle, *estimate, volts[0], volts.max(), c_rate


def _refusals(life: Run, spans: Sequence[slice], any_estimate: bool, config: Config) -> list[str]:
    if not spans and not any_estimate:
        return [
            f"{life.name}: there is no charge of 1 % of the capacity or more, and SOH is read from charges."
        ]
    charges = [life.rows(span) for span in spans]
    if any_estimate:
        # The constant-voltage end of a charge that was read is no refusal.
        charges = [each for each in charges if _share(each) >= NOTABLE_CHARGE and not _is_taper(each)]
    return [f"{life.name}: the charge at {each.time_s[0]:.0f} s {_reason(each, config)}" for each in charges]


def _share(charge: Run) -> float:
    return float(charge.charged_Ah()[-1] / charge.capacity_Ah)


def _is_taper(charge: Run) -> bool:
    return bool(np.ptp(charge.voltage_V) < 0.02 and charge.current_A[-1] < 0.5 * charge.current_A.max())


def _reason(charge: Run, config: Config) -> str:
    low_V, high_V = config.valid_range.voltage_V
    from_V, to_V = charge.voltage_V[0], charge.voltage_V.max()
    if to_V <= low_V or from_V >= high_V:
        return f"runs from {from_V:.2f} to {to_V:.2f} V, outside the model's {low_V:.2f} to {high_V:.2f} V."
    if _share(charge) > 3 * SETTLING and np.ptp(charge.c_rate) > 0.3 * charge.c_rate.max():
        return "holds no steady current for long enough."
    return (
        f"is too short: {100 * _share(charge):.1f} % of the capacity, from {from_V:.2f} to {to_V:.2f} V. "
        f"After {100 * SETTLING:.0f} % to settle, it must rise by about 0.04 V within the model's "
        f"{low_V:.2f} to {high_V:.2f} V."
    )


def soh_by_row(model: "StoredModel", reader: Reader, log: "Log", capacity_Ah: float | None = None) -> Array:
    """What a BMS would know at each row: the pooled estimate of the charges so far, or 1 before the first.

    It is a share of `capacity_Ah`, which may differ from the capacity that the SOH model was adapted with.
    """
    own_Ah = model.config.capacity_Ah or model.capacity_for(capacity_Ah)
    charges = estimate_charges(model, reader, log, history=True, capacity_Ah=own_Ah)
    soh = np.clip(charges.table["soh"].to_numpy(), *PLAUSIBLE_SOH)
    known = np.r_[1.0, soh * own_Ah / (capacity_Ah or own_Ah)]
    return known[np.searchsorted(charges.table["time_s"].to_numpy(), log.time_s)]


def plot_life(table: pl.DataFrame, path: Path) -> None:
    """SOH and its interval, against the cycle where the log counts them, and else against time."""
    from matplotlib.figure import Figure

    by_cycle = table["cycle"].null_count() == 0 and table["cycle"].n_unique() > 1
    along = table["cycle"] if by_cycle else table["time_s"] / 86400
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(
        along, 100 * table["soh_low"], 100 * table["soh_high"], alpha=0.25, label="90 % interval"
    )
    axes.plot(along, 100 * table["soh"], ".", label="Estimate from each charge")
    axes.set(xlabel="Cycle" if by_cycle else "Days", ylabel="SOH (%)")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    with whole_file(path) as draft:
        figure.savefig(draft, format="png", dpi=130)
