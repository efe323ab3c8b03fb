"""Strings of toy cells."""

import numpy as np
import polars as pl

from support.toy import CAPACITY_AH, toy_log


def toy_string(behind=(0.0, 0.06, 0.02, 0.03), rows=360, step_s=10.0, seed=0):
    """A drive of cells that start this far below full. Gives the log, and the SOC as [rows, cells]."""
    drive = toy_log(seed=seed, rows=rows)
    current_A = drive["current_A"].to_numpy() * min(rows / 360, 1)
    soc = 1 + np.cumsum(current_A)[:, None] * step_s / 3600 / CAPACITY_AH - np.array(behind)
    each_V = 3.3 + 0.6 * soc + 0.3 * soc**3 - 0.3 * np.exp(-15 * soc) + 0.04 * current_A[:, None]
    columns = {"time_s": step_s * np.arange(rows), "voltage_V": each_V.sum(1), "current_A": current_A}
    cells = {f"cell{number}_V": values for number, values in enumerate(each_V.T, 1)}
    return pl.DataFrame(columns | {"temperature_C": 25.0} | cells), soc


def pack_samples(log):
    """As a pack takes them: the time step, the cells' voltages, the current and the temperature."""
    step_s = np.diff(log["time_s"], prepend=log["time_s"][0])
    each_V = log.select(pl.col(r"^cell\d+_V$")).to_numpy()
    return [step_s, each_V, log["current_A"].to_numpy(), log["temperature_C"].to_numpy()]


def slept(log, *rows, gap_s=3600.0):
    """With a gap before each of these rows."""
    return log.with_columns(pl.col("time_s") + gap_s * np.searchsorted(rows, np.arange(len(log)), "right"))
