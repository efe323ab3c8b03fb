"""One network for the SOC of two batteries in parallel, after Vidal (2020), section 4.8.

    python examples/two_batteries.py [--data FOLDER]

A 12 V LFP battery of 8 Ah and a lead-acid one of 60 Ah serve a micro-hybrid car. Vidal's data is not public,
so the pair is SIMULATED: PyBaMM's porous-electrode lead-acid model, wired to a circuit of four LFP cells.
With the public data, the lead-acid model is first checked against a measured battery.
It needs `socft[sim]`.
"""

import argparse
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import least_squares

from socft.logs.run import Array
from socft.physics.cells.electrodes import random_open_circuit_V
from socft.physics.circuit.lag import lagged
from socft.physics.dfn.parameter_sets import import_pybamm
from socft.physics.loads.routes import generate_route
from socft.physics.loads.vehicle import SALOON

pybamm = import_pybamm()

LFP_AH, LFP_START, LEAD_AH, LEAD_START = 8.0, 0.52, 60.0, 0.9
LFP_OHM, LFP_LAGGED_OHM, LFP_LAG_S = 0.006, 0.004, 30.0
MODELLED_AH, LEAD_CELLS = 17.0, 6  # Sulzer's parameters are those of the measured battery
AMBIENT_C, DRIVE_S = 23.0, 1800
ALTERNATOR_LAG_S, DEFICIT_A = 60.0, 2.0
WARMING_K_W, WARMING_S = {"lfp": 2.0, "lead": 0.3}, {"lfp": 900.0, "lead": 6000.0}
NOISE = {"V": 0.005, "A": 0.1, "C": 0.1}
TRAINING_STYLES, TEST_STYLE = ("city", "city", "rural", "motorway", "aggressive"), "mixed"
WAKE_SHARES = (0.15, 0.35, 0.55, 0.75)
LAYERS, EPOCHS, WEIGHT_PENALTY = (12, 4, 2, 2), 50, 0.03


class Errors(NamedTuple):
    """In points of SOC, on the test drive."""

    rmse: float
    largest: float
    woken_rmse: float  # with the counted charge starting again from zero, part of the way through


def demand_A(style: str, seed: int) -> Array:
    """The starter-generator helps and brakes, the engine cranks, and the alternator slowly follows."""
    route = generate_route(style, DRIVE_S, seed)
    wheel_kW, moving = SALOON.wheel_power_W(route)[:DRIVE_S] / 1000, route.speed_m_s[:DRIVE_S] > 0
    current_A = np.clip(-8 * wheel_kW, 0, 120) - np.clip(3 * (wheel_kW - 10), 0, 100) - 20
    current_A -= 150 * (np.diff(moving.astype(int), prepend=0) > 0)
    return current_A - lagged(current_A, np.ones(DRIVE_S), [ALTERNATOR_LAG_S])[:, 0] - DEFICIT_A


def simulate_pair(style: str, seed: int) -> pl.DataFrame:
    """Each battery's signals and true SOC, at 1 Hz. Positive current charges."""
    time_s, rng = np.arange(float(DRIVE_S)), np.random.default_rng(seed)
    total_A = np.r_[0, demand_A(style, seed)[1:]]
    solved = _pair(time_s, total_A).solve([0, time_s[-1]], t_interp=time_s)
    lead_A = -solved["Current [A]"].entries * LEAD_AH / MODELLED_AH
    log = {"lfp_soc": solved["LFP SOC"].entries}
    log["lead_soc"] = LEAD_START - solved["Discharge capacity [A.h]"].entries / MODELLED_AH
    volts = solved["Battery voltage [V]"].entries
    for name, current_A in (("lfp", total_A - lead_A), ("lead", lead_A)):
        heat_W = np.abs(current_A * (volts - np.median(volts)))
        warmth_C = AMBIENT_C + WARMING_K_W[name] * lagged(heat_W, np.ones(DRIVE_S), [WARMING_S[name]])[:, 0]
        for unit, values in (("V", volts), ("A", current_A), ("C", warmth_C)):
            log[f"{name}_{unit}"] = values + rng.normal(0, NOISE[unit], DRIVE_S)
    return pl.DataFrame(log)


def _pair(time_s: Array, total_A: Array) -> Any:
    """The lead-acid battery takes whatever current gives both batteries the same voltage."""
    soc, lagged_V = pybamm.Variable("LFP SOC"), pybamm.Variable("LFP lagged voltage [V]")
    grid = np.linspace(0, 1, 201)
    rest_V = 4 * pybamm.Interpolant(
        grid, random_open_circuit_V("LFP", grid, np.random.default_rng(0))[0], soc
    )

    def lfp_A(variables: dict[str, Any]) -> Any:
        return (
            pybamm.Interpolant(time_s, total_A, pybamm.t) + variables["Current [A]"] * LEAD_AH / MODELLED_AH
        )

    def mismatch_V(variables: dict[str, Any]) -> Any:
        return LEAD_CELLS * variables["Voltage [V]"] - (rest_V + lagged_V + LFP_OHM * lfp_A(variables))

    model = pybamm.lead_acid.Full({"operating mode": mismatch_V})
    model.rhs[soc] = lfp_A(model.variables) / (3600 * LFP_AH)
    model.rhs[lagged_V] = (LFP_LAGGED_OHM * lfp_A(model.variables) - lagged_V) / LFP_LAG_S
    model.initial_conditions.update({soc: pybamm.Scalar(LFP_START), lagged_V: pybamm.Scalar(0)})
    model.variables["LFP SOC"] = soc
    return _simulation(model, {"Initial State of Charge": LEAD_START})


def _simulation(model: Any, changes: dict[str, Any]) -> Any:
    parameters = pybamm.ParameterValues("Sulzer2019")
    parameters.update(changes | {"Upper voltage cut-off [V]": 2.7, "Lower voltage cut-off [V]": 1.75})
    mesh = model.default_var_pts | dict.fromkeys(("x_n", "x_s", "x_p"), 8)
    return pybamm.Simulation(model, parameter_values=parameters, var_pts=mesh)


def lead_acid_check(data: Path) -> dict[str, tuple[float, float]]:
    """For each measured discharge: the RMSE in mV down to 11.4 V, and the error in % of the charge."""
    errors = {}
    for path in sorted((data / "soc" / "lead-acid-12v-17ah").glob("*.parquet")):
        log = pl.read_parquet(path).filter(pl.col("current_A") < -0.2)
        current_A, time_s = -log["current_A"].median(), (log["time_s"] - log["time_s"][0]).to_numpy()
        simulation = _simulation(pybamm.lead_acid.Full(), {"Current function [A]": current_A})
        solved = simulation.solve([0, 1.5 * time_s[-1]])
        volts, measured_V = solved["Battery voltage [V]"].entries, log["voltage_V"].to_numpy()
        misfit_V = (np.interp(time_s, solved.t, volts) - measured_V)[measured_V > 11.4]
        lasts = np.interp(-measured_V[-1], -volts, solved.t) / time_s[-1]
        errors[f"{current_A:.1f} A"] = 1000 * float(np.sqrt(np.mean(misfit_V**2))), 100 * float(lasts - 1)
    return errors


def inputs_of(log: pl.DataFrame) -> Array:
    """Six for each battery: V, I, T, the changes of V and I, and the charge counted since the first row."""
    columns = []
    for name in ("lfp", "lead"):
        volts, amps, warmth = (log[f"{name}_{unit}"].to_numpy() for unit in "VAC")
        changes = (np.diff(signal, prepend=signal[0]) for signal in (volts, amps))
        columns += [volts, amps, warmth, *changes, np.cumsum(amps) / 3600]
    return np.column_stack(columns)


def network(weights: Array, inputs: Array) -> Array:
    """Two hidden tanh layers, of four and of two units, and an output for each battery."""
    for number, (before, after) in enumerate(pairwise(LAYERS), 2):
        layer, weights = weights[: (before + 1) * after].reshape(-1, after), weights[(before + 1) * after :]
        inputs = inputs @ layer[1:] + layer[0]
        inputs = np.tanh(inputs) if number < len(LAYERS) else inputs
    return inputs


def experiment() -> dict[str, Errors]:
    """Train on five drives by Levenberg-Marquardt, as the paper does, and test on a sixth."""
    *training, test = (
        simulate_pair(style, seed) for seed, style in enumerate((*TRAINING_STYLES, TEST_STYLE))
    )
    inputs = np.vstack([inputs_of(log) for log in training])
    truth = pl.concat(training).select("lfp_soc", "lead_soc").to_numpy()
    least, span, mean, spread = inputs.min(0), np.ptp(inputs, axis=0), truth.mean(0), truth.std(0)

    def estimate(weights: Array, rows: Array) -> Array:
        return mean + spread * network(weights, (rows - least) / span)

    def misfit(weights: Array) -> Array:
        return np.r_[
            ((estimate(weights, inputs[::3]) - truth[::3]) / spread).ravel(), WEIGHT_PENALTY * weights
        ]

    count = sum((before + 1) * after for before, after in pairwise(LAYERS))
    start = np.random.default_rng(0).normal(0, 0.3, count)
    weights = least_squares(misfit, start, max_nfev=EPOCHS).x

    def points(log: pl.DataFrame) -> Array:
        return 100 * (estimate(weights, inputs_of(log)) - log.select("lfp_soc", "lead_soc").to_numpy())

    whole, woken = points(test), np.vstack([points(test[int(share * DRIVE_S) :]) for share in WAKE_SHARES])
    figures = np.sqrt((whole**2).mean(0)), np.abs(whole).max(0), np.sqrt((woken**2).mean(0))
    return dict(zip(("LFP", "lead-acid"), map(Errors._make, np.transpose(figures)), strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description="Vidal's two batteries in one network, on a simulated pair.")
    parser.add_argument("--data", type=Path, help="the public data, to check the lead-acid model against")
    if data := parser.parse_args().data:
        for load, (misfit_mV, charge_percent) in lead_acid_check(data).items():
            print(f"Measured lead-acid at {load}: {misfit_mV:.0f} mV RMSE, {charge_percent:+.1f} % of charge")
    for battery, errors in experiment().items():
        print(
            f"Simulated {battery}: {errors.rmse:.2f} points RMSE, {errors.largest:.2f} at most, "
            f"{errors.woken_rmse:.2f} when woken"
        )


if __name__ == "__main__":
    main()
