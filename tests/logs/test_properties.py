"""Random logs give the right totals and labels, or a refusal whose advice gets there."""

import numpy as np
import polars as pl
import pytest

from socft.errors import LogError
from support.advice import flags_in, inspect_with
from support.cycling import Cycler, open_circuit_V, short_test

UNITS = {"s": 1, "min": 60, "h": 3600, "ms": 1e-3, "us": 1e-6}
SIGNS = {"charge": pl.col("I (A)"), "discharge": -pl.col("I (A)"), "none": pl.col("I (A)").abs()}


def ageing_cell(rng, capacity_Ah, fade):
    """Three cycles, each at its own capacity. `soc` is the truth."""
    step_s, rate = float(rng.choice([5, 10, 20, 30])), rng.uniform(0.2, 1.5)
    ohms, rows, soc = rng.uniform(0.03, 0.12) / capacity_Ah, [], rng.uniform(0.2, 0.8)
    for held_Ah in capacity_Ah * np.linspace(1, 1 - fade, 3):

        def flow(current_A, held_Ah=held_Ah):
            nonlocal soc
            soc += current_A * step_s / 3600 / held_Ah
            rows.append((open_circuit_V(soc) + ohms * current_A, current_A, soc))

        # The last term keeps a long step from overshooting.
        most_A = (0.6 * capacity_Ah, 3600 * held_Ah / step_s)
        while (
            current_A := min(most_A[0], (4.2 - open_circuit_V(soc)) / ohms, (1 - soc) * most_A[1])
        ) > 0.02 * capacity_Ah:
            flow(current_A)
        for _ in range(10):
            flow(0.0)
        while soc > 1e-9:
            flow(-min(rate * capacity_Ah, soc * most_A[1]))
        for _ in range(10):
            flow(0.0)
    table = pl.DataFrame(rows, ["U (V)", "I (A)", "soc"], orient="row")
    return table.with_columns(Time=step_s * np.arange(len(table)), temperature_C=25.0)


def followed(source, wanted):
    """The inspection, after taking from each refusal the flag that a user who knows the log would."""
    flags = []
    for _ in range(3):
        try:
            inspection = inspect_with(source, flags)
            if (problem := inspection.problem) is None:
                return inspection
        except LogError as error:
            problem = str(error)
        taken = [flag for flag in wanted if flag not in flags and advises(problem, flag)]
        assert taken, problem
        flags += taken
    raise AssertionError(problem)


def advises(message, flag):
    if flag[0] != "series":
        return flag in flags_in(message)
    ranges = [part.split(" for ")[0].split(" to ") for part in message.split("--series ")[1:]]
    return any(int(ends[0]) <= int(flag[1]) <= int(ends[-1]) for ends in ranges)


@pytest.mark.parametrize("seed", range(60))
def test_a_random_log_is_read_and_labelled_rightly(seed):
    rng = np.random.default_rng(seed)
    unit, sign = list(UNITS)[seed % 5], list(SIGNS)[seed % 3]
    capacity_Ah, fade = 10 ** rng.uniform(-1, 2.3), rng.choice([0, rng.uniform(0.05, 0.4)])
    series = int(rng.choice([1, 1, 4, 13, 96]))
    cells = [ageing_cell(rng, capacity_Ah, fade).with_columns(cell_id=k) for k in range(rng.integers(1, 4))]
    table = pl.concat(cells).drop("soc")
    table = table.sort("Time", maintain_order=True) if rng.random() < 0.5 else table
    table = table.with_columns(SIGNS[sign], pl.col("Time") / UNITS[unit], pl.col("U (V)") * series)
    inspection = followed(table, [("column", f"time=:{unit}"), ("series", str(series))])
    assert inspection.capacity_Ah == pytest.approx(capacity_Ah, rel=0.015)
    for cell, log, totals in zip(cells, inspection.logs, inspection.report()["logs"], strict=True):
        time_s, current_A = cell["Time"].to_numpy(), cell["I (A)"].to_numpy()
        assert totals["duration_s"] == pytest.approx(time_s[-1])
        assert totals["charged_Ah"] == pytest.approx(np.trapezoid(current_A.clip(0), time_s) / 3600, rel=1e-3)
        assert totals["discharged_Ah"] == pytest.approx(
            -np.trapezoid(current_A.clip(None, 0), time_s) / 3600, rel=1e-3
        )
        error = np.abs(inspection.soc(log) - cell["soc"].to_numpy())
        assert error[current_A < 0].max() < 0.01
        assert error.max() < 0.04


TABLE = Cycler(0.8).charge().rest().drive().rest().table().drop("soc")
UNNAMED = TABLE.rename({"current_A": "I", "temperature_C": "T"})
COUNT = (pl.col("current_A").cum_sum() / 360).alias("Q (Ah)")
REFUSED = {
    "millivolts": (TABLE.with_columns(pl.col("voltage_V") * 1e3), []),
    "microvolts": (TABLE.with_columns(pl.col("voltage_V") * 1e6).rename({"voltage_V": "U"}), []),
    "milliamperes": (UNNAMED.with_columns(pl.col("I") * 1e3), []),
    "fahrenheit": (UNNAMED.with_columns(pl.col("T") + 52), []),
    "milliseconds": (TABLE.with_columns(pl.col("time_s") * 1e3), []),
    "a stamp in milliseconds": (
        short_test().with_columns(pl.col("time_s") * 100).rename({"time_s": "timestamp"}),
        [],
    ),
    "a counter in mAh": (TABLE.with_columns(COUNT * 1e3), []),
    "a pack": (TABLE.with_columns(pl.col("voltage_V") * 14), []),
    "too few cells": (TABLE.with_columns(pl.col("voltage_V") * 14), [("series", "12")]),
    "too many cells": (TABLE, [("series", "12")]),
    "a capacity in mAh": (TABLE, [("capacity", "2000")]),
    "a capacity in kAh": (TABLE, [("capacity", "0.002")]),
    "no anchor": (Cycler().rest().drive().table().drop("soc"), []),
    "an SOC out of range": (TABLE.with_columns(SOC=pl.col("voltage_V") * 40 - 150), []),
    "a constant SOC": (TABLE.with_columns(SOC=50), []),
    "a depth of discharge": (TABLE.with_columns(SOC=50 - COUNT * 30), []),
}


def problem_of(table, flags):
    try:
        return inspect_with(table, flags).problem
    except LogError as error:
        return str(error)


@pytest.mark.parametrize("case", REFUSED)
def test_every_flag_that_a_refusal_advises_gets_past_it(case):
    table, flags = REFUSED[case]
    problem = problem_of(table, flags)
    advised = [flag for flag in flags_in(problem) if flag not in flags]
    assert advised, problem
    for flag in advised:
        assert (problem_of(table, [*flags, flag]) or "")[:60] != problem[:60], flag
