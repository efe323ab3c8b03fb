"""Compares our Doyle cell's 1C discharge with MPET's simulation of it.

python -m benchmarks.doyle --data FOLDER [--write]
"""

import argparse
from pathlib import Path

import numpy as np
from benchmarks.pages import markdown, write_table

from socft.physics.dfn.cycler import Cycler
from socft.physics.dfn.parameter_sets import cell_named

REFERENCE_C = 24.85  # 298 K


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="The folder of doyle-1c-discharge.csv.")
    parser.add_argument("--write", action="store_true", help="Also put the table in docs/benchmarks/.")
    options = parser.parse_args()
    path = options.data / "doyle-1c-discharge.csv"
    time_s, voltage_V = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    cycler = Cycler(cell_named("doyle"), REFERENCE_C)
    cycler.discharge(1)
    run = cycler.run("1C")
    error_V = (np.interp(time_s, run.time_s, run.voltage_V) - voltage_V)[voltage_V > 3]
    ours_s, theirs_s = run.time_s[-1], time_s[-1]
    rows = [
        [f"{1000 * np.sqrt(np.mean(error_V**2)):.1f} mV RMSE", f"{100 * (ours_s / theirs_s - 1):+.2f} %"],
    ]
    print(table := markdown(["Voltage above 3 V", "Time to 2 V"], rows, labels=0))
    if options.write:
        write_table("papers", "doyle", table)


if __name__ == "__main__":
    main()
