"""The files of a C export."""

import hashlib
import re
from dataclasses import dataclass

import jinja2
import numpy as np

from socft.deploy.c.expressions import number
from socft.deploy.c.lowering import lower
from socft.deploy.c.source import Source, as_source
from socft.deploy.onnx.checking import made_up_samples, tolerances, with_faults
from socft.deploy.onnx.estimator import Estimator
from socft.deploy.onnx.export import step_graph, to_step_onnx
from socft.deploy.onnx.quantising import quantise
from socft.deploy.runtime import Runtime
from socft.deploy.signature import estimate_names, input_names
from socft.errors import ModelError
from socft.logs.run import GAP_S
from socft.store.config import Config
from socft.store.model import StoredModel
from socft.support.version import VERSION

FILES = {"{}.h": "header.h", "{}.c": "source.c", "{}_vectors.h": "vectors.h", "{}_example.c": "example.c"}
QUANTITIES = {
    "soc": "state of charge (0 to 1)",
    "soh": "state of health (1 when new)",
    "voltage": "voltage (V)",
}


@dataclass(frozen=True)
class Package:
    name: str
    files: dict[str, str]
    source: Source
    state_bytes: int


def identifier(text: str) -> str:
    """A C name made from any text, such as a model's name."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:40].lower()
    return name if name[:1].isalpha() else f"model_{name}".rstrip("_")


def to_c(model: StoredModel, name: str, bits: int = 32) -> Package:
    config = model.config
    estimator = Estimator(model.network, config)
    graph = step_graph(estimator, cells=1)
    try:
        source = as_source(lower(quantise(graph) if bits == 8 else graph))
    except NotImplementedError as error:
        raise ModelError(
            f"The '{config.architecture}' network uses {error}, which the C export does not cover. "
            "Export it with --format onnx, or adapt a default model."
        ) from None
    inputs = input_names(config)[1:]
    facts = {
        "name": name,
        "NAME": name.upper(),
        "version": VERSION,
        "bits": bits,
        "quantity": QUANTITIES[config.task],
        "valid": config.valid_range,
        "capacity_Ah": config.capacity_Ah and number(config.capacity_Ah),
        "gap_s": round(GAP_S),
        "weights_sha256": hashlib.sha256(model.weights).hexdigest(),
        "model_id": hashlib.sha256((source.tables + source.body).encode()).hexdigest()[:8],
        "state_size": estimator.state_size,
        "inputs": inputs,
        "parameters": ", ".join(f"float {signal}" for signal in inputs),
        "estimates": list(estimate_names(config)),
        "source": source,
        "vectors": _vectors(to_step_onnx(model.network, config, bits), config),
    }
    files = {pattern.format(name): _filled(template, facts) for pattern, template in FILES.items()}
    return Package(name, files, source, 4 + 4 * estimator.state_size)


def _vectors(content: bytes, config: Config) -> list[str]:
    """From onnxruntime, so that they test the generated code rather than repeat it."""
    runtime, samples = Runtime(content, config), with_faults(made_up_samples(config))
    estimates, _ = runtime.resume(runtime.cold_state(), list(samples.T), 1.0)
    return [
        ", ".join(map(number, row))
        for row in np.column_stack([samples, *estimates, tolerances(np.array(estimates), config)])
    ]


def _filled(template: str, facts: dict[str, object]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(f"{template}.jinja").render(facts)
