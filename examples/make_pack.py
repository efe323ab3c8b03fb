"""Writes pack.csv: a simulated string of unequal cells, each a circuit fitted to the cell of nmc58.csv."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from socft.logs import read_logs
from socft.logs.labels.soc import label_soc
from socft.logs.run import Array, Run
from socft.physics.circuit.fitting import fit_circuit
from socft.physics.loads.routes import generate_route
from socft.physics.loads.vehicle import SALOON

HERE = Path(__file__).parent
FULLEST, EMPTIEST, IMBALANCE = 0.98, 0.03, 0.05
RESISTANCE_SPREAD, WARMTH_SPREAD_K, AMBIENT_C = 0.05, 1.5, 25.0
SENSOR_OFFSET_C, SENSOR_NOISE_C, SENSOR_V = 0.005, 0.002, 0.001
MEAN_C_RATE, REST_S = 0.6, 60


def simulate_string(
    runs: Sequence[Run], cells: int, capacity_spread: float, seed: int, *, recharge: bool = False
) -> tuple[pl.DataFrame, Array]:
    """A drive at 1 Hz, and perhaps a charge, of cells like that of `runs`. Gives the log and the usable SOC.

    `capacity_spread` is a standard deviation. The cells also differ in resistance, warmth and sensor.
    """
    rng, circuit, nominal_Ah = np.random.default_rng(seed), fit_circuit(runs, pairs=3), runs[0].capacity_Ah
    shares = 1 + capacity_spread * rng.standard_normal(cells)
    start = FULLEST - IMBALANCE * rng.permutation(np.linspace(0, 1, cells))
    c_rate = _load(((start - EMPTIEST) * shares).min(), seed, recharge)
    time_s, soc = np.arange(float(len(c_rate))), start + np.cumsum(c_rate)[:, None] / 3600 / shares
    each_V = np.empty_like(soc)
    for k in range(cells):
        load_A = c_rate * nominal_Ah * rng.normal(1, RESISTANCE_SPREAD)
        warmth_C = np.full(len(time_s), rng.normal(AMBIENT_C, WARMTH_SPREAD_K))
        run = replace(runs[0].rows(slice(0)), time_s=time_s, current_A=load_A, temperature_C=warmth_C)
        each_V[:, k] = circuit.voltage_V(run, soc[:, k]) + rng.normal(
            rng.normal(0, SENSOR_V), SENSOR_V, len(soc)
        )
    current_A = nominal_Ah * rng.normal(c_rate + SENSOR_OFFSET_C, SENSOR_NOISE_C)
    log = {"time_s": time_s, "voltage_V": each_V.sum(1), "current_A": current_A, "temperature_C": AMBIENT_C}
    held, room = (soc * shares).min(1), ((1 - soc) * shares).min(1)
    return pl.DataFrame(log | {f"cell{k + 1}_V": each_V[:, k] for k in range(cells)}), held / (held + room)


def _load(depth: float, seed: int, recharge: bool) -> Array:
    power_W = SALOON.cell_power_W(generate_route("mixed", 3 * 3600 / MEAN_C_RATE, seed), AMBIENT_C)
    drive = np.clip(power_W * MEAN_C_RATE / -power_W.mean(), -3, 1)
    drive = drive[: np.argmax(np.cumsum(drive) < -3600 * depth)]
    charge = np.r_[np.zeros(10 * REST_S), np.full(int(-0.95 * drive.sum() / MEAN_C_RATE), MEAN_C_RATE)]
    return np.r_[np.zeros(REST_S), drive, charge if recharge else []]


def main() -> None:
    log, _ = simulate_string(label_soc(read_logs(HERE / "nmc58.csv")).runs, 8, 0.015, seed=1)
    means = log.group_by(pl.col("time_s").truediv(5).ceil().alias("row"), maintain_order=True).mean()
    means = means.with_columns(time_s=(5 * pl.col("row")).cast(int)).drop("row")
    means.write_csv(HERE / "pack.csv", float_precision=3)


if __name__ == "__main__":
    main()
