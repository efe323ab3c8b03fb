"""Cheap labelled charges of simulated aged cells."""

from dataclasses import replace

import numpy as np
import polars as pl

from socft.physics.cells.ageing import CellType, aged_cells


def aged_runs(cells=2, checkups=12, seed=3, chemistry="NMC"):
    """The charges of sibling cells of 1 Ah."""
    rng = np.random.default_rng(seed)
    runs = aged_cells(CellType.random(chemistry, rng), "aged", cells, checkups, rng)
    return [replace(run, cell=run.cell.replace("/", "-")) for run in runs]


def cycler_log(soh, rate=0.5, capacity_Ah=2.0, skip_taper=(), shallow=()):
    """A frame of cycles with these capacities: a CC-CV charge, a rest and a discharge each."""
    parts = []
    for cycle, health in enumerate(soh):
        share, depth = np.linspace(0, 1, 61)[1:], 0.5 if cycle in shallow else 1.0
        taper = np.geomspace(0.7 * rate, 0.05, 8)
        charge = [(3.3 + 0.9 * share**health, rate, 0.9 * health / 60)]
        if cycle not in skip_taper:
            charge.append((np.full(8, 4.2), taper, 0.1 * health / 8))
        discharge = (4.1 - 1.3 * (depth * share) ** 2, -1.0, depth * health / 60)
        for volts, c_rate, passed in [*charge, discharge]:
            step_s = np.minimum(3600 * passed / np.abs(c_rate), 590) + 0 * volts
            parts.append(np.c_[step_s, volts, c_rate * capacity_Ah + 0 * volts, cycle + 0 * volts])
        parts.append([[300, 3.1, 0, cycle]])
    step_s, voltage_V, current_A, cycle = np.concatenate(parts).T
    signals = {"time_s": np.cumsum(step_s), "voltage_V": voltage_V, "current_A": current_A}
    return pl.DataFrame(signals | {"cycle": cycle})
