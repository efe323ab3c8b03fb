"""An FMI 2.0 co-simulation unit, made of a C export."""

import io
import sys
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from socft.deploy.c.compilers import BuildError, host_compiler, run_tool
from socft.deploy.c.expressions import number
from socft.deploy.c.package import Package, filled
from socft.deploy.readings import PACK_SEED_SPREAD, SEED_SPREAD
from socft.deploy.signature import STATUSES
from socft.store.config import Config

# The standard's folder for this machine's binary, and its ending.
PLATFORMS = {"linux": ("linux64", ".so"), "darwin": ("darwin64", ".dylib"), "win32": ("win64", ".dll")}
UNITS = {"V": "V", "A": "A", "W": "W", "Ah": "A.h", "C": "degC"}
UNKNOWN_SOC = -1.0


class Variable(NamedTuple):
    name: str
    symbol: str  # in the C, for the first of its kind
    meaning: str
    start: float | None = None  # an output has none
    variability: str = "continuous"

    @property
    def causality(self) -> str:
        return (
            "output" if self.start is None else "input" if self.variability == "continuous" else "parameter"
        )

    @property
    def kind(self) -> str:
        return "Integer" if self.variability == "discrete" else "Real"

    @property
    def unit(self) -> str | None:
        return UNITS.get(self.name.rpartition("_")[2])


class Unit(NamedTuple):
    content: bytes
    binaries: list[str]
    not_done: list[str]


def to_fmu(package: Package, config: Config, folder: Path, cells: int | None = None) -> Unit:
    """With `cells`, the unit is a pack. It is built in this scratch folder."""
    name, facts = package.name, _facts(package, config, cells)
    stems = [name, *[f"{name}_pack"] * bool(cells)]
    sources = {stem + ending: package.files[stem + ending] for stem in stems for ending in (".h", ".c")}
    sources[f"{name}_fmu.c"] = filled("fmu/unit.c", facts)
    sources[f"{name}_fmu_types.h"] = filled("fmu/types.h", facts)
    facts["sources"] = [file for file in sources if file.endswith(".c")]
    files = {"modelDescription.xml": filled("fmu/description.xml", facts).encode()}
    files |= {f"sources/{file}": text.encode("ascii") for file, text in sources.items()}
    try:
        binary = _binary(name, sources, folder)
    except BuildError as error:
        return Unit(_zipped(files), [], [f"The unit holds its sources but no binary: {error}."])
    return Unit(_zipped(files | binary), list(binary), [])


def _facts(package: Package, config: Config, cells: int | None) -> dict[str, Any]:
    settable = list(_settable(package, config, cells))
    variables = [*settable, *_outputs(package, config, cells)]
    return package.facts | {
        "cells": cells,
        "variables": variables,
        "starts": [variable.start for variable in settable],
        "seed_spread": number(PACK_SEED_SPREAD if cells else SEED_SPREAD),
        "guid": f"{{{uuid.uuid5(uuid.NAMESPACE_OID, package.files[f'{package.name}.c'] + str(variables))}}}",
    }


def _settable(package: Package, config: Config, cells: int | None) -> Iterator[Variable]:
    _, level, load, temperature, capacity = package.facts["inputs"]
    middle = 0.5 if config.task == "voltage" else round(sum(config.valid_range.voltage_V) / 2, 2)
    yield Variable(capacity, "capacity", "Of one new cell", config.capacity_Ah or 0.0, "tunable")
    if config.task == "soc":
        yield Variable(
            "initial_soc", "initial_soc", "From 0 to 1, or negative if not known", UNKNOWN_SOC, "fixed"
        )
    for place, name in enumerate([f"cell{k + 1}_V" for k in range(cells)] if cells else [level]):
        yield Variable(name, "" if place else "level", "Of one cell. NaN if it is missing.", middle)
    yield Variable(load, "load", "Of one cell. Positive charges it.", 0.0)
    yield Variable(temperature, "temperature", "Of the cells" if cells else "Of the cell", 25.0)


def _outputs(package: Package, config: Config, cells: int | None) -> Iterator[Variable]:
    value, low, high = package.facts["estimates"]
    codes = ", ".join(f"{code} {word}" for code, word in enumerate(STATUSES))
    yield Variable(value, "value", "The usable SOC" if cells else "The estimate")
    yield Variable(low, "low", "The lower end of its 90 % interval")
    yield Variable(high, "high", "The upper end of its 90 % interval")
    yield Variable("status", "status", codes, variability="discrete")
    if config.task == "soc":
        yield Variable("learned_capacity_Ah", "learned", "As learned so far")
    if cells:
        yield Variable("soc_min", "soc_min", "Of the emptiest cell")
        yield Variable("soc_max", "soc_max", "Of the fullest cell")
        yield Variable("weakest_cell", "weakest", "With the least charge, from 1", variability="discrete")
        yield from (Variable(f"soc_cell{k + 1}", "" if k else "each", "Of one cell") for k in range(cells))


def _binary(name: str, sources: dict[str, str], folder: Path) -> dict[str, bytes]:
    if sys.platform not in PLATFORMS:
        raise BuildError(f"the standard has no place for one of {sys.platform}")
    for file, text in sources.items():
        (folder / file).write_text(text, encoding="ascii")
    platform, ending = PLATFORMS[sys.platform]
    flags = ("-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", f"-D{name.upper()}_OWN_FMI_TYPES")
    units = [file for file in sources if file.endswith(".c")]
    run_tool(folder, host_compiler(), *flags, *units, "-lm", "-o", name + ending)
    return {f"binaries/{platform}/{name}{ending}": (folder / (name + ending)).read_bytes()}


def _zipped(files: dict[str, bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as unit:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # with a fixed date, so that a model always gives the same bytes
            entry.external_attr = 0o644 << 16
            unit.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return archive.getvalue()
