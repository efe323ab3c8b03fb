"""Checks a BPX file for what the DFN would otherwise simulate wrongly, and gives PyBaMM its parameters."""

import json
import re
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from socft.errors import SocftError
from socft.physics.dfn.materials import BLEND, DIRECTIONS, SIDES
from socft_cards.wording import listed

Document = dict[str, Any]

# The reader runs a formula as Python, so it may name nothing else.
FORMULA_NAMES = ("x", "exp", "tanh", "cosh")
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
UNDERSTOOD = re.compile(
    r"((Primary|Secondary): )?(Negative|Positive) electrode (de)?lithiation OCP \[V\]"
    r"|Contact resistance \[Ohm\]|description"
)
# What a reader raises at a document of the wrong shape.
MALFORMED = (ValueError, KeyError, TypeError, AttributeError, ArithmeticError)


def checked(name: str, text: str) -> Document:
    try:
        document = json.loads(text)
        _ = document["Header"], document["Parameterisation"]["Cell"]
        obstacle = next(_obstacles(document["Parameterisation"]), None)
    except MALFORMED as error:
        raise _invalid(name, error) from error
    if obstacle:
        raise SocftError(f"{name}.json cannot be simulated: {obstacle}")
    return document


def cautions(document: Document) -> Iterator[str]:
    """What the file says and the simulation may leave out."""
    own = [
        key for key in document["Parameterisation"].get("User-defined") or {} if not UNDERSTOOD.fullmatch(key)
    ]
    if own:
        shown = listed([*map(repr, own[:3]), *([f"{len(own) - 3} more"] if own[3:] else [])])
        yield f"User-defined entries count only where PyBaMM's DFN has a parameter of that name: {shown}."
    if isinstance(state := document.get("State"), dict) and state.get("Degradation"):
        yield "Its 'Degradation' is left out, so the cell is simulated as new."


def parameter_values(pybamm: ModuleType, name: str, text: str) -> Any:
    document = checked(name, text)
    try:
        # BPX makes these optional and an isothermal model never reads them, but PyBaMM asks for them.
        for key in ("External surface area [m2]", "Volume [m3]"):
            document["Parameterisation"]["Cell"].setdefault(key, 1.0)
        with warnings.catch_warnings(action="ignore"):
            import bpx

            if bpx.is_legacy_bpx(document):
                document = bpx.convert_v0_to_v1(document)
            # Every run starts full. PyBaMM would solve for the file's SOC on what may be a placeholder OCP.
            document.get("State", {}).get("Initial conditions", {}).pop("Initial state-of-charge", None)
            return pybamm.ParameterValues.create_from_bpx_obj(document)
    except MALFORMED as error:
        raise _invalid(name, error) from error


def _invalid(name: str, error: Exception) -> SocftError:
    cause = f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).split())[:300]
    return SocftError(f"{name}.json is not a valid BPX file for a DFN model: {cause}")


def _obstacles(parameters: Document) -> Iterator[str]:
    for key, formula in _formulas(parameters):
        if unknown := sorted(set(NAME.findall(formula)) - set(FORMULA_NAMES)):
            yield f"'{key}' uses '{unknown[0]}', but BPX knows only {listed(FORMULA_NAMES)}. Give a table."
    if not {"Electrolyte", "Separator"} <= parameters.keys():
        yield "it has no electrolyte or separator, as in a single-particle model. The DFN needs both."
    for key in ("Diffusivity [m2.s-1]", "Conductivity [S.m-1]"):
        if parameters["Electrolyte"][key] == 0:
            yield f"the electrolyte's '{key}' is a placeholder, 0. Give a number, a formula or a table there."
    for side in SIDES:
        yield from _electrode_obstacles(side, parameters)


def _electrode_obstacles(side: str, parameters: Document) -> Iterator[str]:
    electrode, own = parameters[f"{side} electrode"], parameters.get("User-defined") or {}
    materials = list(electrode["Particle"].values()) if "Particle" in electrode else [electrode]
    if len(materials) > 2:
        yield f"its {side.lower()} electrode blends {len(materials)} materials, and PyBaMM takes two at most."
    for material, prefix in zip(materials, BLEND if materials[1:] else ("",), strict=True):
        branches = [
            f"OCP ({way}) [V]" in material or f"{prefix}{side} electrode {way} OCP [V]" in own
            for way in DIRECTIONS
        ]
        if not all(branches) and (any(branches) or material["OCP [V]"] == 0):
            yield (
                f"the {side.lower()} electrode has "
                f"{'one branch of a hysteresis' if any(branches) else 'a placeholder OCP, 0 V'}. "
                "Give its 'OCP [V]' alone, or both 'OCP (lithiation) [V]' and 'OCP (delithiation) [V]'."
            )


def _formulas(section: Document) -> Iterator[tuple[str, str]]:
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _formulas(value)
        elif isinstance(value, str) and key != "description":
            yield key, value
