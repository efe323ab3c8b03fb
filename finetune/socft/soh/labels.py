"""From the logs of aged cells to labelled charges. Each log is one cell's life."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from socft.errors import LogError
from socft.logs import Log
from socft.logs.labels.soc import notes_of
from socft.logs.run import Array, CellData, Run
from socft.soh.advice import LITTLE_FADE, fade_of
from socft.soh.checkups import Checkups, full_discharges, table_checkups
from socft.soh.sweeps import charges_in, sweep_of

ROOM_C = 25.0
MOST_CHARGES = 300
LEAST_SPAN = 0.05  # of the capacity, once the voltage has settled
PLAUSIBLE_BEST_SOH = (0.3, 1.35)


def label_soh(logs: Sequence[Log], capacity_Ah: float | None, table: str | PathLike[str] | None) -> CellData:
    """Labels come from the table if there is one, else from an `soh` column, else from full discharges."""
    measured = table_checkups(Path(table), logs) if table else [_discharges(log, capacity_Ah) for log in logs]
    columns = [None if table else _column(log) for log in logs]
    capacity_Ah, basis = _reference(logs, measured, columns, capacity_Ah)
    runs, notes = [], [basis, *notes_of(logs)]
    for log, capacities, column in zip(logs, measured, columns, strict=True):
        checkups = column or capacities._replace(values=capacities.values / capacity_Ah)
        life = _labelled_charges(log, checkups, capacity_Ah)
        _check_life(log, life, capacity_Ah)
        origin = "its soh column" if column else "the check-up table" if table else "its full discharges"
        notes.append(_summary(log, life, origin, 0 if column else len(checkups.at)))
        runs += [life[int(place)] for place in np.linspace(0, len(life) - 1, min(len(life), MOST_CHARGES))]
    return CellData(runs, capacity_Ah, [log.source() for log in logs], notes + _cautions(logs, runs))


def _discharges(log: Log, capacity_Ah: float | None) -> Checkups:
    # Before the capacity is known, the deepest swing of the log sets the scale of "rest" and "real charge".
    return full_discharges(log.as_run(capacity_Ah or _deepest_swing_Ah(log), ROOM_C))


def _deepest_swing_Ah(log: Log) -> float:
    run = log.as_run(1.0, ROOM_C)
    turns = np.flatnonzero(np.diff(np.sign(run.current_A)))
    return max(float(np.abs(np.diff(run.charged_Ah()[np.r_[0, turns, -1]])).max()), 1e-9)


def _column(log: Log) -> Checkups | None:
    if log.soh is None or not (given := np.isfinite(log.soh)).any():
        return None
    return Checkups(log.time_s[given], log.soh[given])


def _reference(
    logs: Sequence[Log],
    measured: Sequence[Checkups],
    columns: Sequence[Checkups | None],
    given_Ah: float | None,
) -> tuple[float, str]:
    """The capacity that SOH is a share of. It never comes from later in a life, which is not yet known."""
    for log, capacities, column in zip(logs, measured, columns, strict=True):
        if column is None and not len(capacities.at):
            raise LogError(
                f"{log.name} has no soh column and no discharge from full to empty, so its capacity is "
                "unknown. Add an soh column, or pass a table of capacities with --checkups."
            )
    if given_Ah is not None:
        return given_Ah, f"SOH is capacity over the given {given_Ah:g} Ah."
    firsts = [
        capacities.values[0] / (np.interp(capacities.at[0], column.at, column.values) if column else 1)
        for capacities, column in zip(measured, columns, strict=True)
        if len(capacities.at)
    ]
    if not firsts:
        raise LogError(
            f"{logs[0].name} has no full discharge to show what its soh is a share of. Pass --capacity."
        )
    first_Ah = float(np.mean(firsts))
    if any(columns):
        return (
            first_Ah,
            f"SOH is capacity over {first_Ah:.4g} Ah: the first full discharge over its soh value.",
        )
    whose = f" (the mean of {len(firsts)} cells)" if len(firsts) > 1 else ""
    return first_Ah, f"SOH is capacity over the first check-up, {first_Ah:.4g} Ah{whose}."


def _labelled_charges(log: Log, checkups: Checkups, capacity_Ah: float) -> list[Run]:
    life = replace(log.as_run(capacity_Ah, ROOM_C), cell=log.name.replace("/", " "), soc=None)
    found = [(rows, charge) for rows, charge in charges_in(life) if _settled_share(charge) >= LEAST_SPAN]
    runs = []
    for number, (rows, charge) in enumerate(found):
        middle = (rows.start + rows.stop) // 2
        cycle = float(number + 1 if log.cycle is None else log.cycle[middle])
        # The first and the last check-up also label the charge just before or after them.
        around = [found[max(number - 1, 0)][0].stop - 1 if number else 0]
        around.append(found[number + 1][0].start if number + 1 < len(found) else len(life) - 1)
        if checkups.by_cycle:
            soh = _between(checkups, cycle, np.array([cycle, cycle]))
        else:
            inside = life.time_s[middle if log.soh is not None else rows.start]
            soh = _between(checkups, inside, life.time_s[around])
        if soh is not None:
            name = f"{life.cell}#{number + 1}"
            runs.append(replace(charge, name=name, soh=soh, cycle=cycle if np.isfinite(cycle) else None))
    return runs


def _settled_share(charge: Run) -> float:
    """The constant-voltage end of a charge that was paused for long is no charge of its own."""
    sweep = sweep_of(charge)
    return float(np.ptp(sweep.charged)) if len(sweep.charged) and np.ptp(sweep.voltage_V) > 0.01 else 0.0


def _between(checkups: Checkups, at: float, reach: Array) -> float | None:
    """SOH is interpolated between check-ups, and never extrapolated."""
    if not (reach[1] >= checkups.at[0] and reach[0] <= checkups.at[-1]):
        return None
    after = int(np.searchsorted(checkups.at, at))
    near = slice(max(after - 1, 0), after + 1)
    return float(np.interp(at, checkups.at[near], checkups.values[near]))


def _check_life(log: Log, life: Sequence[Run], capacity_Ah: float) -> None:
    if not life:
        raise LogError(
            f"{log.name} has no steady charge of {LEAST_SPAN * capacity_Ah:.3g} Ah or more between "
            "its check-ups, and SOH is read from charges. See what it holds with 'socft inspect'."
        )
    soh = [run.soh or 0.0 for run in life]
    if not PLAUSIBLE_BEST_SOH[0] <= max(soh) <= PLAUSIBLE_BEST_SOH[1] or min(soh) <= 0:
        raise LogError(
            f"{log.name}: against {capacity_Ah:g} Ah its SOH runs from {max(soh):.3g} to {min(soh):.3g}, "
            "where a new cell has about 1. Check --capacity, and that the capacities are in Ah."
        )


def _summary(log: Log, life: Sequence[Run], origin: str, checkups: int) -> str:
    soh = [100 * (run.soh or 0.0) for run in life]
    count = f" ({checkups} check-ups, with straight lines between them)" if checkups else ""
    thinned = f" {MOST_CHARGES} of them, evenly spread, are used." if len(life) > MOST_CHARGES else ""
    return (
        f"{log.name}: {len(life)} charges from {max(soh):.1f} to {min(soh):.1f} % SOH, "
        f"labelled from {origin}{count}.{thinned}"
    )


def _cautions(logs: Sequence[Log], runs: Sequence[Run]) -> list[str]:
    cautions = []
    if any(log.temperature_C is None and log.assumed_C is None for log in logs):
        cautions.append(f"A log with no temperature is taken to be at {ROOM_C:g} °C.")
    if (fade := fade_of(runs)) < LITTLE_FADE:
        cautions.append(
            f"SOH spans only {100 * fade:.1f} points in these logs, so the base supplies the ageing. "
            "Errors measured on them say nothing about an aged cell: go by the interval of each estimate."
        )
    return cautions
