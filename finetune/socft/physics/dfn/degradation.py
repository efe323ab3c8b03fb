"""PyBaMM's cells aged under Azkue's five ways of cycling, with his check-ups (2023, section 5.1.1.1).

The model is the SPM, with SEI growth (lost lithium and more resistance) and loss of active material. Both
are sped up, so that one simulated cycle ages a cell as much as the hundred between two check-ups.
"""

from collections.abc import Iterable
from dataclasses import replace
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from socft.errors import SocftError
from socft.logs.run import Run
from socft.physics.dfn.parameter_sets import TARGET_CELLS, cell_named, import_pybamm
from socft.support.cache import cache_folder, fingerprint, whole_file
from socft.support.parallel import map_jobs

# Raise this with any change to the model or the protocol: it retires the cached runs.
DEGRADATION_VERSION = 1
CREDIT = "Simulated with the SPM of PyBaMM (Sulzer et al. 2021), under the protocol of Azkue (2023)"
CHECKUPS, CYCLES_BETWEEN = 8, 100
CHECKUP_C_RATE, CHECKUP_CYCLES, OTHER_C_RATES = 0.5, 3, (0.2, 1.0, 2.0)
FADE_BETWEEN = 0.035  # under full cycles at 1C
ROOM_K, ROWS = 298.15, 120
OPTIONS = {"SEI": "reaction limited", "loss of active material": "current-driven"}


class Cycling(NamedTuple):
    name: str
    charge_c_rate: float
    discharge_c_rate: float
    depth: float
    temperature_C: float


CYCLINGS = (
    Cycling("K01", 2, 1 / 3, 0.8, 25),
    Cycling("K02", 1 / 3, 1 / 3, 0.7, 25),
    Cycling("K03", 1, 1, 1.0, 25),
    Cycling("K04", 1 / 3, 1, 0.8, 25),
    Cycling("K05", 1 / 3, 1, 0.8, 45),
)
HELD_OUT = "K04"


def degraded(cell: str, scheduler: str | None = None) -> list[Run]:
    """The check-up charges of five cells of one of PyBaMM's parameter sets. They are cached."""
    if cell_named(cell).name in TARGET_CELLS:
        raise SocftError(f"The cell {cell} is kept to measure transfer, so it may not train a baseline.")
    key = fingerprint("degradation", DEGRADATION_VERSION, version("pybamm"), cell)
    path = cache_folder("simulations") / f"{key[:32]}.parquet"
    if not path.exists():
        (table,) = map_jobs(simulate_lives, [cell], scheduler, description=f"Ageing {cell}")
        with whole_file(path) as draft:
            table.write_parquet(draft)
    charges = pl.read_parquet(path, glob=False).partition_by("cell", "cycle", "current_A")
    return [_as_run(cell, charge) for charge in charges]


def _as_run(cell: str, charge: pl.DataFrame) -> Run:
    first = charge.row(0, named=True)
    time_s, voltage_V, current_A = charge.select("time_s", "voltage_V", "current_A").to_numpy().T
    name = f"{cell}/{first['cell']}"
    run = Run(
        f"{name}#{first['cycle']} {current_A[0]:g}C", time_s, voltage_V, current_A, 25 + 0 * time_s, 1.0
    )
    return replace(run, cell=name, soh=first["soh"], cycle=float(first["cycle"]))


def simulate_lives(
    cell: str, cyclings: tuple[Cycling, ...] = CYCLINGS, checkups: int = CHECKUPS
) -> pl.DataFrame:
    """Current is given as a C-rate, and SOH against the new cell's capacity."""
    bench, tables = Bench(cell), []
    for cycling in cyclings:
        bench.renew()
        for checkup in range(checkups):
            if checkup:
                bench.age(cycling)
            soh, charges = bench.check_up()
            name, cycle = pl.lit(cycling.name), checkup * CYCLES_BETWEEN
            tables += [charge.with_columns(cell=name, cycle=cycle, soh=soh) for charge in charges]
    return pl.concat(tables)


class Bench:
    """One built model serves every step, because its current, temperature and pace of ageing are inputs."""

    def __init__(self, cell: str, fade_between: float = FADE_BETWEEN) -> None:
        self.pybamm = pybamm = import_pybamm()
        values = pybamm.ParameterValues(cell).set_initial_state(0.5)
        self.nominal_Ah = values["Nominal cell capacity [A.h]"]
        values.update(_ageing_parameters(pybamm, values))
        self.simulation = pybamm.Simulation(pybamm.lithium_ion.SPM(OPTIONS), parameter_values=values)
        self.solution: Any = None
        self.nominal_Ah *= self.check_up()[0]
        # A trial sets the pace, so that every parameter set lives about as long.
        self.pace, new = 0.1, self.check_up()[0]
        self.age(CYCLINGS[2])
        self.pace *= fade_between / max(new - self.check_up()[0], 1e-4)

    def renew(self) -> None:
        self.solution = None

    def run(self, c_rate: float, share: float = 1.5, kelvin: float = ROOM_K, pace: float = 0.0) -> Any:
        """Constant current, for `share` of the nominal capacity or up to a voltage limit.

        Gives None if that current puts the cell past a limit at once.
        """
        duration_s = 3600 * share / abs(c_rate)
        inputs = {"current": -c_rate * self.nominal_Ah, "kelvin": kelvin, "pace": pace}
        if self.solution is not None:
            # PyBaMM will not step on from a voltage limit, although the next current leaves it.
            self.solution.termination = "final time"
        start = self.solution or self.pybamm.EmptySolution()
        try:
            self.solution = self.simulation.step(
                duration_s, starting_solution=start, inputs=inputs, save=False
            )
        except self.pybamm.SolverError as error:
            if "at initial conditions" in str(error):
                return None
            raise SocftError(f"PyBaMM could not age this cell at {c_rate:g}C: {error}") from error
        return self.solution

    def logged(self, steps: Iterable[tuple[float, float]], row_s: float) -> pl.DataFrame:
        """What a cycler would log of these steps, each a C-rate and a share of the capacity."""
        parts = []
        for c_rate, share in steps:
            if (solution := self.run(c_rate, share)) is None:
                continue
            time_s = np.linspace(solution.t[0], solution.t[-1], 2 + int(np.ptp(solution.t) / row_s))[1:]
            voltage_V, current_A = solution["Voltage [V]"](time_s), c_rate * self.nominal_Ah
            parts.append(pl.DataFrame({"time_s": time_s, "voltage_V": voltage_V, "current_A": current_A}))
        log = pl.concat(parts)
        return log.with_columns(pl.col("time_s") - log["time_s"][0])

    def charge_fully(self, c_rate: float) -> pl.DataFrame:
        """Falling steps of current stand in for the constant-voltage phase."""
        if (solution := self.run(c_rate)) is None:
            return pl.DataFrame()
        time_s = np.linspace(solution.t[0], solution.t[-1], ROWS)
        rows = {
            "time_s": time_s - time_s[0],
            "voltage_V": solution["Voltage [V]"](time_s),
            "current_A": c_rate,
        }
        self.run(0.05)
        return pl.DataFrame(rows).filter(pl.col("time_s") * c_rate >= 0.04 * 3600)

    def check_up(self) -> tuple[float, list[pl.DataFrame]]:
        """The capacity of the last of three cycles at 0.5C, and a charge at each rate."""
        self.run(-CHECKUP_C_RATE)
        for _ in range(CHECKUP_CYCLES):
            charges = [self.charge_fully(CHECKUP_C_RATE)]
            soh = np.ptp(self.run(-CHECKUP_C_RATE).t) * CHECKUP_C_RATE / 3600
        for c_rate in OTHER_C_RATES:
            charges.append(self.charge_fully(c_rate))
            self.run(-CHECKUP_C_RATE)
        return float(soh), [charge for charge in charges if len(charge) > ROWS // 2]

    def age(self, cycling: Cycling) -> None:
        kelvin = cycling.temperature_C + 273.15
        self.run(CHECKUP_C_RATE, max(0.5 - cycling.depth / 2, 0.02))
        self.run(cycling.charge_c_rate, 0.9 * cycling.depth, kelvin, self.pace)
        self.run(-cycling.discharge_c_rate, 0.9 * cycling.depth, kelvin, self.pace)
        self.run(0.1, 0.02)


def _ageing_parameters(pybamm: Any, values: Any) -> dict[str, Any]:
    """Rates are scaled to the size of the cell."""
    pace, nominal_Ah = pybamm.InputParameter("pace"), values["Nominal cell capacity [A.h]"]
    surface_m2 = (
        3
        * values["Negative electrode active material volume fraction"]
        / values["Negative particle radius [m]"]
        * values["Negative electrode thickness [m]"]
        * values["Electrode height [m]"]
        * values["Electrode width [m]"]
        * values["Number of electrodes connected in parallel to make a cell"]
    )

    def loss_rate(share_per_capacity: float) -> Any:
        return lambda current_A, _: -pace * share_per_capacity * abs(current_A) / (3600 * nominal_Ah)

    return {
        "Current function [A]": pybamm.InputParameter("current"),
        "Ambient temperature [K]": pybamm.InputParameter("kelvin"),
        "SEI reaction exchange current density [A.m-2]": pace * 2e-5 * nominal_Ah / surface_m2,
        "SEI growth activation energy [J.mol-1]": 25000.0,
        "SEI resistivity [Ohm.m]": 5e4,
        "Negative electrode current-driven LAM rate": loss_rate(0.015),
        "Positive electrode current-driven LAM rate": loss_rate(0.015),
    }
