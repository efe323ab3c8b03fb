"""Runs of single cells, to learn from a pack's log.

The mean cell is never empty and never full, so it would teach the wrong voltage at both ends. The count from
a full pack is the SOC of its fullest cell. The emptiest cell trails that by a charge which the shapes of the
two voltage curves show. Each run takes one of the two, so that no drive is both trained on and held out.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np

from socft.api.voltages import voltages_of
from socft.logs import Log
from socft.logs.labels.soc import find_labels, label_soc
from socft.logs.run import Array, CellData, Run
from socft.physics.circuit.lag import lagged

END_SHARE = 0.1  # of a run's rows, at its low or its high end, where the cells are compared
LEAST_READ_SHARE = 0.9
MOST_TRAIL, LEAST_SWING = 0.2, 0.4
KNOTS, LAGS_S, MOST_ROWS = 30, (30.0, 300.0), 4000
# A flat curve fits any trail about as well, so the least that is this close to the best is taken.
NEARLY_BEST = 1.05


class _Ends(NamedTuple):
    emptiest_V: Array
    fullest_V: Array


def label_packs(logs: Sequence[Log], capacity_Ah: float | None, initial_soc: float | None) -> CellData:
    """As `label_soc` does. The runs of logs that are not a pack's stay as they are."""
    logs = [_at_its_limits(log) for log in logs]
    data = label_soc(logs, capacity_Ah, initial_soc)
    stretches, ends = find_labels(logs, capacity_Ah, initial_soc).runs, {}
    for run in data.runs:
        each_V = voltages_of(stretches[run.name].log)
        if each_V is not None and (found := _ends(run, each_V[stretches[run.name].rows])):
            ends[run.name] = found
    if not ends:
        return data
    packs = [run for run in data.runs if run.name in ends]
    trails = [trail for run in packs if (trail := _trail(run, ends[run.name])) is not None]
    trail = float(np.median(trails)) if trails else 0.0
    # What a pack gives from full to empty is less than its cells hold.
    growth = 1 + trail if capacity_Ah is None and len(packs) == len(data.runs) else 1.0
    turns = dict(zip(ends, cycle([True, False])))
    runs = [
        _one_cell(run, ends[run.name], turns[run.name], trail, growth) if run.name in ends else run
        for run in data.runs
    ]
    told = (
        "A pack's runs take the voltage of its emptiest and its fullest cell in turn, which are "
        f"{100 * trail / growth:.1f} points apart."
    )
    told += f" So one cell holds {data.capacity_Ah * growth:.4g} Ah." if growth > 1 else ""
    return replace(
        data, runs=runs, capacity_Ah=data.capacity_Ah * growth, assumptions=[*data.assumptions, told]
    )


def _at_its_limits(log: Log) -> Log:
    """With the voltage of the lowest cell when the pack is low, and of the highest when it is high.

    Those reach the cut-off and the charger's limit, by which the labels know an empty and a full pack.
    """
    if (each_V := voltages_of(log)) is None:
        return log
    lowest_V, highest_V = np.fmin.reduce(each_V, 1), np.fmax.reduce(each_V, 1)
    height = np.interp(log.voltage_V, [log.voltage_V.min(), log.voltage_V.max()], [-0.25, 1.25]).clip(0, 1)
    limiting_V = lowest_V + height * (highest_V - lowest_V)
    return replace(log, voltage_V=np.where(np.isnan(limiting_V), log.voltage_V, limiting_V))


def _one_cell(run: Run, ends: _Ends, is_emptiest: bool, trail: float, growth: float) -> Run:
    assert run.soc is not None
    soc = 1 - (1 - run.soc + trail * is_emptiest) / growth
    voltage_V = ends.emptiest_V if is_emptiest else ends.fullest_V
    return replace(run, voltage_V=voltage_V, soc=soc, capacity_Ah=run.capacity_Ah * growth)


def _ends(run: Run, each_V: Array) -> _Ends | None:
    """Where a cell's reading is missing, it keeps its distance from the pack's."""
    assert run.soc is not None
    apart_V = each_V - run.voltage_V[:, None]
    read = [column for column in apart_V.T if np.isfinite(column).mean() >= LEAST_READ_SHARE]
    if len(read) < 2:
        return None
    apart_V = np.array([np.interp(run.time_s, run.time_s[x == x], x[x == x]) for x in read])
    low, high = np.quantile(run.soc, [END_SHARE, 1 - END_SHARE])
    emptiest = np.median(apart_V[:, run.soc <= low], axis=1).argmin()
    fullest = np.median(apart_V[:, run.soc >= high], axis=1).argmax()
    return _Ends(run.voltage_V + apart_V[emptiest], run.voltage_V + apart_V[fullest])


def _trail(run: Run, ends: _Ends) -> float | None:
    """The shift in SOC that lays one cell's curve on the other's, but for an offset and a resistance."""
    assert run.soc is not None
    if np.ptp(run.soc) < LEAST_SWING:
        return None
    rows = slice(None, None, len(run) // MOST_ROWS + 1)
    loads = np.column_stack([run.c_rate, lagged(run.c_rate, run.step_s, np.array(LAGS_S))])[rows]
    soc, emptiest_V, apart_V = run.soc[rows], ends.emptiest_V[rows], (ends.fullest_V - ends.emptiest_V)[rows]
    knots = soc.min() + np.ptp(soc) * np.linspace(0, 1, KNOTS) ** 1.5  # closer at the knee
    terms = np.column_stack([*(np.interp(soc, knots, hat) for hat in np.eye(KNOTS)), loads])
    curve_V = np.linalg.lstsq(terms, emptiest_V, rcond=1e-4)[0][:KNOTS]
    below = soc <= soc.max() - MOST_TRAIL
    trails, others = np.linspace(0, MOST_TRAIL, 201), np.c_[np.ones(len(soc)), loads[:, 0]][below]
    shifted_V = np.interp(soc[below, None] + trails, knots, curve_V)
    left_V = apart_V[below, None] - (shifted_V - shifted_V[:, :1])
    misfit_V = (left_V - others @ np.linalg.lstsq(others, left_V, rcond=None)[0]).std(axis=0)
    return float(trails[np.argmax(misfit_V <= NEARLY_BEST * misfit_V.min())])
