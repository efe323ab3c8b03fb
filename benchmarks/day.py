"""Draws the README's picture: the example's model over a simulated day in a car.

python -m benchmarks.day
"""

from pathlib import Path

import numpy as np
import polars as pl
from benchmarks.pages import PAGES
from matplotlib.figure import Figure

import socft
from socft.logs.run import GAP_S

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
ESTIMATE, TRUTH, PARKED = "#1565c0", "#222222", "#f0f0f0"


def drawn(log: pl.DataFrame, answer: pl.DataFrame) -> Figure:
    time_s, truth = log["time_s"].to_numpy(), 100 * log["true_soc"].to_numpy()
    woke = np.flatnonzero(np.diff(time_s) > GAP_S) + 1
    soc, low, high = (100 * answer[name].to_numpy() for name in ("soc", "soc_low", "soc_high"))

    def broken(values: np.ndarray) -> np.ndarray:
        return np.insert(values.astype(float), woke, np.nan)

    hours = broken(time_s / 3600)
    figure = Figure(figsize=(9, 5), layout="constrained")
    load, state, error = figure.subplots(3, sharex=True, height_ratios=(2, 4, 2))
    load.plot(hours, broken(log["current_A"].to_numpy()), color="grey", linewidth=0.4)
    state.plot(hours, broken(soc), color=ESTIMATE, linewidth=2.5, label="Estimate")
    state.plot(time_s / 3600, truth, color=TRUTH, linewidth=0.8, linestyle="--", label="Truth")
    band = broken(low - truth), broken(high - truth)
    error.fill_between(hours, *band, color=ESTIMATE, alpha=0.2, linewidth=0, label="90 % interval")
    error.plot(hours, broken(soc - truth), color=ESTIMATE, linewidth=1)
    error.axhline(0, color=TRUTH, linewidth=0.5)
    for axes, title in zip((load, state, error), ("Current, A", "SOC, %", "Error, points"), strict=True):
        axes.set_ylabel(title)
        axes.spines[["top", "right"]].set_visible(False)
        for row in woke:
            axes.axvspan(*time_s[row - 1 : row + 1] / 3600, color=PARKED, zorder=0)
    for row in woke:
        middle_h = time_s[row - 1 : row + 1].mean() / 3600
        load.text(middle_h, 0.5, "Parked", ha="center", va="center", transform=load.get_xaxis_transform())
    load.set_title(f"A simulated day: mean error {np.abs(soc - truth).mean():.1f} points", loc="left")
    error.set(xlabel="Hours since a cold start", ylim=(-3, 3))
    state.legend(frameon=False, loc="lower left")
    error.legend(frameon=False, loc="lower left", bbox_to_anchor=(0.1, -0.05))
    return figure


def main() -> None:
    model = socft.load("soc-base").adapt(EXAMPLES / "nmc58.csv", compare=False)
    log = pl.read_csv(EXAMPLES / "day.csv")
    drawn(log, model.predict(log.drop("true_soc"))).savefig(PAGES / "day.png", dpi=110)


if __name__ == "__main__":
    main()
