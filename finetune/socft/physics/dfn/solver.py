"""PyBaMM's DFN, built once for a cell, with the load and the temperature as inputs.

Building a model costs far more than solving a step of a test, so one model serves every step of every test.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from socft.errors import SocftError
from socft.logs.run import Array
from socft.physics.dfn.parameter_sets import AMBIENT, Cell, ParameterSet, import_pybamm, parameter_set

KNOTS = 61
MESH = {"x_n": 8, "x_s": 3, "x_p": 8, "r_n": 10, "r_p": 10}
MESH |= {f"r_{side}_{phase}": MESH[f"r_{side}"] for side in "np" for phase in ("prim", "sec")}
OUTPUTS = ("Voltage [V]", "Current [A]", "Volume-averaged cell temperature [C]", "Discharge capacity [A.h]")
ZERO_C_IN_K = 273.15
# A step's stop conditions apply after this time, so a step that cannot be taken ends at once, with no error.
ARMING_S = 0.01
NEVER = -1e3
LIMIT_MARGIN_V = 0.002


class SolveError(SocftError):
    """The solver gave up."""


@dataclass(frozen=True)
class Demand:
    """A current that is linear between evenly spaced knots. The upper voltage limit always caps a charge."""

    c_rates: Array
    knot_s: float
    ambient_C: float
    floor_V: float | None = None  # stop at this voltage
    taper_c_rate: float | None = None  # stop when the charging current falls to this


class Rows(NamedTuple):
    time_s: Array
    voltage_V: Array
    current_A: Array
    temperature_C: Array
    drawn_Ah: Array  # since the cell was full


class Response(NamedTuple):
    rows: Rows  # from the start of the step to its end
    stopped: bool
    state: Any


class Dfn:
    def __init__(self, cell: ParameterSet) -> None:
        self.pybamm = pybamm = import_pybamm()
        values = cell.values
        self.nominal_Ah = float(values["Nominal cell capacity [A.h]"])
        self.empty_V = float(values["Lower voltage cut-off [V]"])
        self.full_V = float(values["Upper voltage cut-off [V]"])
        values.update(
            {f"{key} temperature [K]": pybamm.InputParameter(AMBIENT) for key in ("Ambient", "Initial")}
        )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The definition of the hysteresis decay rate")
            model = pybamm.lithium_ion.DFN({**cell.options, "operating mode": self._control})
        model.events = self._stop_conditions(model.variables)
        simulation = pybamm.Simulation(
            model, parameter_values=values, var_pts=MESH, **self._discretisation(model)
        )
        simulation.build()
        self.model = simulation.built_model
        self.careful = self._solver(1e-5)
        # Between knots a few seconds apart this is three times as fast, and differs by less than 1 mV.
        self.quick = self._solver(1e-3, suppress_algebraic_error=True, dt_init=0.3)

    def _solver(self, tolerance: float, **options: float) -> Any:
        patience = {"silence_sundials_errors": True, "num_steps_no_progress": 2000, "t_no_progress": 0.1}
        return self.pybamm.IDAKLUSolver(
            rtol=tolerance,
            atol=tolerance,
            output_variables=list(OUTPUTS),
            on_extrapolation="ignore",
            options={**patience, **options},
        )

    def _discretisation(self, model: Any) -> dict[str, Any]:
        """Pulses move lithium near a particle's surface only, so that is where the points go."""
        graded = self.pybamm.MeshGenerator(self.pybamm.Exponential1DSubMesh, {"side": "right"})
        particles = [domain for domain in model.default_submesh_types if domain.endswith(" particle")]
        # Named, because PyBaMM's default for particles changed in 26.12 to one that takes no graded mesh.
        methods = {domain: self.pybamm.FiniteVolume() for domain in particles}
        return {
            "submesh_types": {**model.default_submesh_types, **dict.fromkeys(particles, graded)},
            "spatial_methods": {**model.default_spatial_methods, **methods},
        }

    def _elapsed_s(self) -> Any:
        return self.pybamm.t - self.pybamm.InputParameter("start")

    def _control(self, variables: dict[str, Any]) -> Any:
        """Zero when the current is the demanded one, or when a smaller charge holds the upper voltage."""
        pybamm = self.pybamm
        position = self._elapsed_s() / pybamm.InputParameter("knot")
        weights = pybamm.maximum(1 - abs(position - pybamm.Vector(np.arange(KNOTS, dtype=float))), 0)
        c_rates = pybamm.InputParameter("c rates", expected_size=KNOTS)
        demanded = pybamm.Matrix(np.ones((1, KNOTS))) @ (weights * c_rates)
        shortfall = demanded + variables["Current [A]"] / self.nominal_Ah  # PyBaMM's current discharges
        headroom = 10 * (self.full_V - variables["Voltage [V]"])
        # The Fischer-Burmeister function: their minimum, without the corner that Newton's method fails at.
        return shortfall + headroom - pybamm.sqrt(shortfall**2 + headroom**2 + 1e-6)

    def _stop_conditions(self, variables: dict[str, Any]) -> list[Any]:
        pybamm = self.pybamm
        unarmed = 100 * pybamm.maximum(1 - self._elapsed_s() / ARMING_S, 0)
        margins = {
            "floor": variables["Voltage [V]"],
            "taper": -variables["Current [A]"] / self.nominal_Ah,
        }
        # PyBaMM steps on from an event only when its name has this tag.
        return [
            pybamm.Event(f"{name} [experiment]", value - pybamm.InputParameter(name) + unarmed)
            for name, value in margins.items()
        ]

    def advance(self, state: Any, demand: Demand, row_s: float) -> Response:
        """Follow a demand of at most `KNOTS` knots from `state`, which is None for a full cell."""
        start_s = 0.0 if state is None else float(state.t[-1])
        knots_s = np.arange(len(demand.c_rates)) * demand.knot_s
        inputs = {
            AMBIENT: demand.ambient_C + ZERO_C_IN_K,
            "c rates": np.pad(demand.c_rates, (0, KNOTS - len(knots_s)), mode="edge"),
            "start": start_s,
            "knot": demand.knot_s,
            "floor": demand.floor_V or NEVER,
            "taper": demand.taper_c_rate or NEVER,
        }
        rows_s = np.append(np.arange(0, knots_s[-1], row_s), knots_s[-1])
        times = {"dt": knots_s[-1], "t_eval": knots_s, "t_interp": rows_s}
        if len(knots_s) > 2:
            # The quick solver does not control the error of a current that the voltage limit has capped.
            with suppress(SolveError):
                response = self._step(self.quick, state, times, inputs)
                if response.rows.voltage_V.max() < self.full_V - LIMIT_MARGIN_V:
                    return response
        return self._step(self.careful, state, times, inputs)

    def _step(self, solver: Any, state: Any, times: dict[str, Any], inputs: dict[str, Any]) -> Response:
        try:
            solution = solver.step(state, self.model, **times, inputs=inputs, save=False)
        except (self.pybamm.SolverError, ValueError) as error:
            cause = str(error).rpartition(": ")[2]
            raise SolveError(f"the solver stopped after {inputs['start'] / 3600:.2f} h ({cause})") from error
        voltage_V, discharge_A, temperature_C, drawn_Ah = (solution[name].entries for name in OUTPUTS)
        rows = Rows(solution.t - inputs["start"], voltage_V, -discharge_A, temperature_C, drawn_Ah)
        return Response(rows, solution.termination != "final time", solution)


@lru_cache(maxsize=2)
def dfn_of(cell: Cell) -> Dfn:
    pybamm = import_pybamm()
    try:
        return Dfn(parameter_set(cell))
    except (KeyError, ValueError, pybamm.SolverError, pybamm.ModelError) as error:
        cause = str(error).strip('"').partition(". ")[0]
        if cell.bpx is not None:
            raise SocftError(
                f"{cell.name}.json was read, but PyBaMM could not build a full cell from it: {cause}. "
                "Check its OCPs, stoichiometries and voltage cut-offs against each other."
            ) from error
        raise SocftError(
            f"{cell.name} is not a lithium-ion cell that socft's DFN can run: {cause}."
        ) from error
