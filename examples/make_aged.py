"""Simulates aged-a.csv, aged-b.csv and aged-c.csv: the check-ups of three cells, with PyBaMM's SPM.

aged-new.csv is the first check-up of aged-a.csv.

python examples/make_aged.py [--out FOLDER]
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

from socft.physics.dfn.degradation import CHECKUP_C_RATE, CYCLINGS, Bench

CELL = "Mohtat2020"  # no baseline is trained on it
LIVES = {"aged-a": CYCLINGS[2], "aged-b": CYCLINGS[4], "aged-c": CYCLINGS[3]}
CHECKUPS, CYCLES_BETWEEN, FADE_BETWEEN = 24, 40, 0.012
DAYS_BETWEEN = 7


def life(bench: Bench, cycling, rng: np.random.Generator) -> pl.DataFrame:
    """The cycling between check-ups is not logged."""
    bench.renew()
    parts = []
    for checkup in range(CHECKUPS):
        if checkup:
            bench.age(cycling)
        bench.run(-CHECKUP_C_RATE)
        rows = bench.logged([(CHECKUP_C_RATE, 1.5), (0.05, 1.5), (-CHECKUP_C_RATE, 1.5)], row_s=60)
        time_s = pl.col("time_s") + 86400 * DAYS_BETWEEN * checkup
        parts.append(rows.with_columns(time_s, temperature_C=25.0, cycle=CYCLES_BETWEEN * checkup))
    log = pl.concat(parts)
    return log.with_columns(pl.col("time_s").round(1), log["voltage_V"] + rng.normal(0, 5e-4, len(log)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent)
    folder, bench = parser.parse_args().out, Bench(CELL, FADE_BETWEEN)
    for seed, (name, cycling) in enumerate(LIVES.items()):
        log = life(bench, cycling, np.random.default_rng(seed))
        log.with_columns(pl.col("voltage_V", "current_A").round(4)).write_csv(folder / f"{name}.csv")
    pl.read_csv(folder / "aged-a.csv").filter(cycle=0).write_csv(folder / "aged-new.csv")


if __name__ == "__main__":
    main()
