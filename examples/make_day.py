"""Simulates day.csv: a day in a car, as its BMS logs the cell of nmc58.csv. It needs PyBaMM."""

from pathlib import Path

import numpy as np
import polars as pl

from socft.logs.run import Run
from socft.physics.dfn.cycler import Cycler
from socft.physics.dfn.parameter_sets import cell_named
from socft.physics.dfn.protocols import drive_load
from socft.physics.loads.routes import generate_route
from socft.physics.loads.vehicle import SALOON

SEED, KNOT_S, ROW_S = 24, 2, 2.0
FIRST_SOC = 0.9
# The air's temperature, the style of driving, the peak C-rate, the SOC on arrival and the hours parked.
TRIPS = ((12, "mixed", 1.6, 0.66, 3.5), (19, "city", 1.0, 0.58, 2.5), (17, "motorway", 1.5, 0.24, 1.0))
CHARGE_C_RATE, CHARGED_SOC = 0.3, 0.8
GAIN, OFFSET_C, NOISE_C, NOISE_V = 1.01, 0.005, 0.002, 0.001


def day() -> tuple[Run, float]:
    """The cell's own signals, and when the BMS first wakes: in the middle of the first trip."""
    cycler = Cycler(cell_named("nmc58"), TRIPS[0][0])
    cycler.discharge(0.3, FIRST_SOC)
    cycler.rest(4 * 3600, row_s=600)
    woke_s = cycler.run("day").time_s[-1] + 300
    for number, (ambient_C, style, peak_rate, soc, parked_h) in enumerate(TRIPS):
        cycler.ambient_C = ambient_C
        route = generate_route(style, 3600, SEED + number)
        cycler.drive(drive_load(route, SALOON, ambient_C, peak_rate, KNOT_S), KNOT_S, soc)
        cycler.rest(parked_h * 3600)
    cycler.charge(CHARGE_C_RATE, CHARGED_SOC)
    cycler.rest(600)
    return cycler.run("day"), woke_s


def as_logged(run: Run, woke_s: float) -> pl.DataFrame:
    """Through a BMS's sensors. It is asleep unless there is a load within half a minute."""
    loaded_s = run.time_s[np.abs(run.c_rate) > 0.001]
    after, before = (np.searchsorted(loaded_s, run.time_s + shift_s) for shift_s in (30, -30))
    noise = np.random.default_rng(SEED).standard_normal((2, len(run)))
    rows = pl.DataFrame(
        {
            "time_s": run.time_s - woke_s,
            "voltage_V": run.voltage_V + NOISE_V * noise[0],
            "current_A": GAIN * run.current_A + run.capacity_Ah * (OFFSET_C + NOISE_C * noise[1]),
            "temperature_C": run.temperature_C,
            "true_soc": run.soc,
        }
    ).filter((after > before) & (run.time_s >= woke_s))
    means = rows.group_by((pl.col("time_s") / ROW_S).ceil().alias("row"), maintain_order=True).agg(
        pl.col("time_s").last().round(1),
        pl.col("voltage_V").mean().round(3),
        pl.col("current_A").mean().round(1),
        pl.col("temperature_C").mean().round(1),
        pl.col("true_soc").last().round(4),
    )
    return means.drop("row").unique("time_s", keep="first", maintain_order=True)


if __name__ == "__main__":
    as_logged(*day()).write_csv(Path(__file__).with_name("day.csv"))
