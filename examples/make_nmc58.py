"""Simulates nmc58.csv, a cycler's log of a 58 Ah NMC cell, with PyBaMM's DFN.

python examples/make_nmc58.py [--out FILE] [--truth FILE]
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

from socft.logs.run import Run
from socft.physics.dfn.cycler import Cycler
from socft.physics.dfn.parameter_sets import cell_named
from socft.physics.dfn.protocols import drive_load
from socft.physics.loads.routes import generate_route
from socft.physics.loads.vehicle import SALOON
from socft.support.progress import progress

SEED = 58
KNOT_S = 2
# The chamber's temperature, the style of driving and the peak C-rate.
DRIVES = (
    *((25, "aggressive", 2.5), (25, "mixed", 2.2)),
    *((10, "mixed", 2.0), (10, "rural", 1.6)),
    *((45, "aggressive", 2.5), (45, "mixed", 2.2)),
)


def recharge(cycler: Cycler, then_C: float) -> None:
    """Charge, and let the cell settle at the next temperature."""
    cycler.rest(1800)
    cycler.charge_fully(0.5, row_s=10)
    cycler.ambient_C = then_C
    cycler.rest(3600)


def campaign() -> Run:
    cycler = Cycler(cell_named("nmc58"), 25)
    cycler.rest(600)
    cycler.discharge(1 / 3, row_s=10)
    with progress("Driving", len(DRIVES)) as advance:
        for number, (ambient_C, style, peak_rate) in enumerate(DRIVES):
            recharge(cycler, ambient_C)
            route = generate_route(style, 3600, SEED + number)
            cycler.drive(drive_load(route, SALOON, ambient_C, peak_rate, KNOT_S), KNOT_S)
            advance()
    recharge(cycler, 25)
    return cycler.run("nmc58")


def as_logged(run: Run) -> pl.DataFrame:
    """Through a cycler's sensors. Its relay is open at rest, so the current then reads zero."""
    noise = np.random.default_rng(SEED).standard_normal((3, len(run)))
    table = pl.DataFrame(
        {
            "time_s": run.time_s.round(1),
            "voltage_V": (run.voltage_V + 0.0005 * noise[0]).round(4),
            "current_A": np.where(np.abs(run.current_A) < 0.1, 0, run.current_A + 0.02 * noise[1]).round(2),
            "temperature_C": (run.temperature_C + 0.05 * noise[2]).round(1),
            "soc": run.soc,
        }
    )
    return table.unique("time_s", keep="first", maintain_order=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("nmc58.csv"))
    parser.add_argument("--truth", type=Path, help="Also write the log with the model's own SOC here.")
    arguments = parser.parse_args()
    table = as_logged(campaign())
    table.drop("soc").write_csv(arguments.out)
    if arguments.truth:
        table.write_csv(arguments.truth)


if __name__ == "__main__":
    main()
