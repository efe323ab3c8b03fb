"""The cells that the DFN can run: ours, PyBaMM's, and BPX files."""

from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from socft.errors import SocftError
from socft.physics.dfn import bpx_files, doyle, materials
from socft.support.progress import note
from socft.support.toml_files import suggestion

AMBIENT = "ambient [K]"
KNOWN_CELLS = (
    *("doyle", "kokam", "nmc58", "Ai2020", "Chen2020", "Ecker2015", "Marquis2019", "Mohtat2020"),
    *("NCA_Kim2011", "OKane2022", "ORegan2022", "Prada2013", "Ramadass2004"),
)
# Cells that are there to measure transfer, and so never train a baseline. Ours are made from the other two.
TARGET_CELLS = ("kokam", "nmc58", "Ecker2015", "Mohtat2020")


CREDITS = {
    "doyle": doyle.CREDIT,
    "kokam": "PyBaMM's parameter set Ecker2015 (a Kokam pouch cell), scaled to 1.25 Ah",
    "nmc58": "PyBaMM's parameter set Mohtat2020, with socft's high-voltage cathode, scaled to 58 Ah",
}


class Cell(NamedTuple):
    """What a worker needs to build a cell. It holds a BPX file's text, as the worker may not see the file."""

    name: str
    bpx: str | None = None

    @property
    def credit(self) -> str:
        named = CREDITS.get(self.name, f"PyBaMM's parameter set {self.name}")
        origin = named if self.bpx is None else f"The BPX file {self.name}.json"
        return f"{origin}. Simulated with the DFN model of PyBaMM (Sulzer et al. 2021)."


@dataclass(frozen=True)
class ParameterSet:
    """A fully charged cell."""

    values: Any  # pybamm.ParameterValues
    options: dict[str, Any] = field(default_factory=dict)


def import_pybamm() -> ModuleType:
    try:
        import pybamm
    except ModuleNotFoundError as error:
        raise SocftError("This needs PyBaMM. In socft's checkout, run: pip install '.[sim]'") from error
    return pybamm


def cell_named(name: str) -> Cell:
    """One of our names, one of PyBaMM's, or the path of a BPX file."""
    if name.lower().endswith(".json"):
        return _read_bpx(Path(name))
    if name not in KNOWN_CELLS and name not in import_pybamm().parameter_sets:
        advice = suggestion(name, list(KNOWN_CELLS))
        raise SocftError(f"There is no cell '{name}'. {advice} A BPX file's name ends in .json.")
    return Cell(name)


def _read_bpx(path: Path) -> Cell:
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise SocftError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    for caution in bpx_files.cautions(bpx_files.checked(path.stem, text)):
        note(f"WARNING: {path}: {caution}")
    return Cell(path.stem, text)


def parameter_set(cell: Cell) -> ParameterSet:
    pybamm = import_pybamm()
    ours = {"doyle": _doyle, "kokam": _kokam, "nmc58": _nmc58}
    if cell.bpx is not None:
        return _from_bpx(pybamm, cell.name, cell.bpx)
    if cell.name in ours:
        return ours[cell.name](pybamm)
    return _charged(pybamm.ParameterValues(cell.name), {})


def _from_bpx(pybamm: ModuleType, name: str, text: str) -> ParameterSet:
    values = bpx_files.parameter_values(pybamm, name, text)
    materials.complete(values)
    contact = {"contact resistance": "true"} if values.get("Contact resistance [Ohm]") else {}
    return _charged(values, contact)


def _charged(values: Any, options: dict[str, Any]) -> ParameterSet:
    full = values.set_initial_state(1.0, options=materials.blend_options(values) or None)
    return ParameterSet(full, options | materials.model_options(values))


def _doyle(pybamm: ModuleType) -> ParameterSet:
    values = pybamm.ParameterValues("Marquis2019")
    values.update(doyle.parameters(pybamm.InputParameter(AMBIENT)))
    return ParameterSet(values, doyle.OPTIONS)


def _kokam(pybamm: ModuleType) -> ParameterSet:
    """Stands in for Azkue's 1.25 Ah Kokam cell, of which PyBaMM has no parameters."""
    values = pybamm.ParameterValues("Ecker2015")
    values.update({"Number of electrodes connected in parallel to make a cell": 8, **_rating(1.25, 2.7, 4.2)})
    return ParameterSet(values.set_initial_state(1.0))


def _nmc58(pybamm: ModuleType) -> ParameterSet:
    """A prismatic cell with the ratings of the one that Azkue measured. It heats itself."""
    values = pybamm.ParameterValues("Mohtat2020")
    values.update(
        {
            **_rating(58.0, 2.75, 4.35),
            "Electrode height [m]": 9.55,
            "Negative electrode thickness [m]": 76e-6,
            "Negative particle radius [m]": 5e-6,
            "Negative electrode exchange-current density [A.m-2]": _faster(values, "Negative", 10),
            "Positive electrode OCP [V]": _high_voltage_nmc_potential_V,
            "Positive electrode OCP entropic change [V.K-1]": 0.0,
            "Maximum concentration in positive electrode [mol.m-3]": 49000.0,
            "Initial concentration in positive electrode [mol.m-3]": 46500.0,
            "Positive electrode active material volume fraction": 0.53,
            "Contact resistance [Ohm]": 2.3e-4,
            "Cell volume [m3]": 4.2e-4,
            "Cell cooling surface area [m2]": 0.045,
            "Total heat transfer coefficient [W.m-2.K-1]": 20.0,
        }
    )
    return ParameterSet(values.set_initial_state(1.0), {"thermal": "lumped", "contact resistance": "true"})


def _faster(values: Any, side: str, factor: float) -> Any:
    exchange = values[f"{side} electrode exchange-current density [A.m-2]"]
    return lambda *conditions: factor * exchange(*conditions)


def _high_voltage_nmc_potential_V(y: Any) -> Any:
    """Our own curve, of the usual shape: a gentle slope, a bend near half charge, and a steeper slope."""
    emptied = 1 - y
    bend = 0.06 * np.log(1 + np.exp((emptied - 0.41) / 0.06))
    return 3.63 + 0.5 * emptied + 1.65 * bend - 0.4 * np.exp(-emptied / 0.015)


def _rating(capacity_Ah: float, empty_V: float, full_V: float) -> dict[str, float]:
    return {
        "Nominal cell capacity [A.h]": capacity_Ah,
        "Lower voltage cut-off [V]": empty_V,
        "Open-circuit voltage at 0% SOC [V]": empty_V,
        "Upper voltage cut-off [V]": full_V,
        "Open-circuit voltage at 100% SOC [V]": full_V,
    }
