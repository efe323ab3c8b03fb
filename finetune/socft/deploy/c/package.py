"""The files of a C export."""

import hashlib
import re
from dataclasses import dataclass
from typing import Any

import jinja2

from socft.deploy import pack
from socft.deploy.c.expressions import number
from socft.deploy.c.lowering import lower
from socft.deploy.c.origins import annotated_step
from socft.deploy.c.source import Source, as_source
from socft.deploy.c.vectors import vector_facts
from socft.deploy.onnx.estimator import Estimator
from socft.deploy.onnx.export import to_step_onnx
from socft.deploy.onnx.quantising import quantise
from socft.deploy.readings import SEED_SPREAD
from socft.deploy.runtime import Runtime
from socft.deploy.signature import PLAUSIBLE, STATUSES, estimate_names, input_names
from socft.deploy.ticks import tick_of
from socft.errors import ModelError
from socft.logs.run import GAP_S
from socft.store.model import StoredModel
from socft.support.version import VERSION

SAVED_FORMAT, SAVED_HEADER_BYTES = 1, 16
FILES = {"{}.h": "header.h", "{}.c": "source.c", "{}_vectors.h": "vectors.h", "{}_example.c": "example.c"}
PACK_FILES = {"{}_pack.h": "pack.h", "{}_pack.c": "pack.c", "{}_pack_example.c": "pack_example.c"}
BUILD_FILE = "CMakeLists.txt"
QUANTITIES = {
    "soc": "state of charge (0 to 1)",
    "soh": "state of health (1 when new)",
    "voltage": "voltage (V)",
}
MEANINGS = {
    "no_voltage": "the voltage is missing or impossible",
    "no_current": "the load is missing or impossible, so the sample was skipped",
    "current_stuck": "the voltage shows a load that the current does not",
    "current_reversed": "the voltage moves against the current",
    "mismatch": "the signals do not fit this model's cell",
    "skipped": "the sample could not be used",
    "starting": "there is no estimate of its own yet",
    "status": "of the last step",
    "capacity_share": "the learned capacity, as a share of capacity_Ah",
    "capacity_spread": "its standard deviation",
    "offset_C": "the learned error of the current sensor",
    "soc_per_offset": "how far the SOC would move if that error were 1 C greater",
    "told_soc": "a known SOC, for the next step to take",
    "told_spread": "its standard deviation, or 0 for none",
    "phase_ms": "the network runs when this passes a whole tick",
}


@dataclass(frozen=True)
class Package:
    name: str
    files: dict[str, str]
    source: Source
    facts: dict[str, Any]  # what its templates were filled from

    @property
    def state_bytes(self) -> int:
        return 4 + 4 * int(self.facts["state_size"])

    @property
    def has_pack(self) -> bool:
        return f"{self.name}_pack.c" in self.files


def identifier(text: str) -> str:
    """A C name made from any text, such as a model's name."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:40].lower()
    return name if name[:1].isalpha() else f"model_{name}".rstrip("_")


def file_names(name: str, task: str) -> dict[str, str]:
    """Each file of an export, with its template."""
    patterns = FILES | (PACK_FILES if task == "soc" else {}) | {BUILD_FILE: BUILD_FILE}
    return {pattern.format(name): template for pattern, template in patterns.items()}


def to_c(model: StoredModel, name: str, bits: int = 32) -> Package:
    estimator = Estimator(model.network, model.config)
    source = _source(estimator, name, bits)
    runtime = Runtime(to_step_onnx(model.network, model.config, bits), model.config)
    facts = {"name": name, "NAME": name.upper(), "version": VERSION, "source": source, "pack": pack}
    facts |= _model_facts(model, bits) | _interface_facts(estimator) | vector_facts(runtime)
    files = {file: filled(template, facts) for file, template in file_names(name, model.config.task).items()}
    return Package(name, files, source, facts)


def filled(template: str, facts: dict[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=jinja2.select_autoescape(["xml.jinja"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(f"{template}.jinja").render(facts)


def _source(estimator: Estimator, name: str, bits: int) -> Source:
    step = annotated_step(estimator)
    try:
        return as_source(lower(step.with_graph(quantise(step.graph)) if bits == 8 else step), name)
    except NotImplementedError as error:
        raise ModelError(
            f"The '{estimator.config.architecture}' network uses {error}, which the C export does not cover. "
            "Export it with --format onnx, or adapt a default model."
        ) from None


def _model_facts(model: StoredModel, bits: int) -> dict[str, Any]:
    config, weights = model.config, hashlib.sha256(model.weights).hexdigest()
    # Not of the code, so that a saved state outlives a new export of the same model.
    identity = f"{weights} {config.architecture} {sorted(config.sizes.items())} {bits}"
    return {
        "bits": bits,
        "task": config.task,
        "quantity": QUANTITIES[config.task],
        "valid": config.valid_range,
        "capacity_Ah": config.capacity_Ah and number(config.capacity_Ah),
        "weights_sha256": weights,
        "model_id": hashlib.sha256(identity.encode()).hexdigest()[:8],
    }


def _interface_facts(estimator: Estimator) -> dict[str, Any]:
    config, inputs = estimator.config, input_names(estimator.config)[1:]
    places = dict(estimator.places)
    if tick := tick_of(config, places):
        places["phase_ms"] = tick.phase_place
    return {
        "inputs": inputs,
        "parameters": [f"float {signal}" for signal in inputs],
        "estimates": list(estimate_names(config)),
        "limits": {signal: [number(end) for end in ends] for signal, ends in PLAUSIBLE.items()},
        "statuses": {word: MEANINGS.get(word, "") for word in STATUSES},
        "reports": "status" in places,
        "places": [{"name": key, "index": at, "meaning": MEANINGS.get(key)} for key, at in places.items()],
        "tick": tick,
        "gap_s": round(GAP_S),
        "seed_spread": number(SEED_SPREAD),
        "state_size": estimator.state_size,
        "saved_bytes": SAVED_HEADER_BYTES + 4 * estimator.state_size,
        "saved_format": SAVED_FORMAT,
    }
