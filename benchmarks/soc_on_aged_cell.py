"""SOC on a simulated cell at 80 % SOH, with and without its SOH, for docs/state-of-health.md.

python benchmarks/soc_on_aged_cell.py [--soc-base NAME]
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

import socft
from socft.physics.dfn.degradation import CHECKUP_C_RATE, CYCLINGS, Bench

EXAMPLES = Path(__file__).parents[1] / "examples"
CELL, FADE_BETWEEN = "Mohtat2020", 0.012  # the cell of examples/aged-*.csv
AGED_SOH = 0.8
WAKE_POINTS = (0.15, 0.35, 0.55, 0.75)


def charge_and_drive(bench, soh, rng):
    """From empty: a charge, then random loads down to about 5 %. SOC is against the cell's own capacity."""
    loads = [(c_rate, abs(c_rate) * rng.integers(20, 150) / 3600) for c_rate in rng.uniform(-1.8, 0.4, 400)]
    drawn = np.cumsum([-np.sign(c_rate) * share for c_rate, share in loads])
    drive = [(-0.5, 0.02), *loads[: np.argmax(drawn > 0.9 * soh)]]
    log = bench.logged([(CHECKUP_C_RATE, 1.5), (0.05, 1.5), *drive], row_s=5)
    charged_Ah = (log["current_A"] * log["time_s"].diff().fill_null(0)).cum_sum() / 3600
    soc = 1 + (charged_Ah - charged_Ah.max()) / (soh * bench.nominal_Ah)
    bench.run(-0.1)
    return log.with_columns(soc=soc.clip(0, 1), temperature_C=25.0)


def mae(model, log, first_row=0, **soh):
    error = model.predict(log.drop("soc"), **soh)["soc"] - log["soc"]
    return 100 * error[first_row:].abs().mean()


def print_row(name, model, log, whole, woken):
    full = log["soc"].arg_max()
    starts = [full + int(share * (len(log) - full)) for share in WAKE_POINTS]
    waking = np.mean([mae(model, log[start:], **woken) for start in starts])
    print(f"| {name} | {mae(model, log, full, **whole):.2f} | {waking:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soc-base", default="soc-base")
    base, rng, bench = parser.parse_args().soc_base, np.random.default_rng(0), Bench(CELL, FADE_BETWEEN)
    bench.renew()
    soh = bench.check_up()[0]
    *training, new = (charge_and_drive(bench, soh, rng) for _ in range(3))
    while soh > AGED_SOH + FADE_BETWEEN / 2:
        bench.age(CYCLINGS[3])
        soh = bench.check_up()[0]
    aged = charge_and_drive(bench, soh, rng)

    alike = {"capacity_Ah": bench.nominal_Ah, "compare": False}
    soc_model = socft.load(base).adapt(training, **alike)
    soh_model = socft.load("soh-base").adapt([EXAMPLES / "aged-a.csv", EXAMPLES / "aged-b.csv"], **alike)
    estimate = soh_model.predict(aged.drop("soc")).filter(pl.col("to_V") > 4)["soh"][0]
    print(f"True SOH {100 * soh:.1f} %, estimated {100 * estimate:.1f} %. SOC MAE in points.\n")
    print("| Cell, and what the SOC model is told | Drive after a charge | Woken mid-drive |\n|---|---|---|")
    print_row("New", soc_model, new, {}, {})
    print_row("Aged, nothing", soc_model, aged, {}, {})
    print_row("Aged, the true SOH", soc_model, aged, {"soh": soh}, {"soh": soh})
    print_row("Aged, the SOH model's estimate", soc_model, aged, {"soh": soh_model}, {"soh": estimate})


if __name__ == "__main__":
    main()
