"""The test vectors of a C export. They come from onnxruntime, so they test the C rather than repeat it."""

from typing import Any

import numpy as np

from socft.deploy.c.expressions import number
from socft.deploy.onnx.checking import made_up_samples, tolerances, with_faults
from socft.deploy.pack import Pack
from socft.deploy.readings import readings_of
from socft.deploy.runtime import Runtime
from socft.logs.run import Array
from socft.store.config import Config

PACK_CELLS, PACK_APART_V = 3, np.float32(0.004)


def vector_samples(config: Config) -> Array:
    """[rows, 4]: the time step and the three signals, for a cell of 1 Ah."""
    return with_faults(made_up_samples(config))


def vector_facts(runtime: Runtime) -> dict[str, Any]:
    config, samples = runtime.config, vector_samples(runtime.config)
    estimates, _ = runtime.resume(runtime.cold_state(), list(samples.T), 1.0)
    table = np.column_stack([samples, *estimates, tolerances(np.array(estimates), config)])
    facts = {
        "samples": samples,
        "vectors": [", ".join(map(number, row)) for row in table],
        "vector_statuses": readings_of(estimates, list(samples.T), 1.0, config).status.tolist(),
    }
    return facts | (_pack_facts(runtime, samples) if config.task == "soc" else {})


def _pack_facts(runtime: Runtime, samples: Array) -> dict[str, Any]:
    step_s, voltage_V, current_A, temperature_C = samples.T
    each_V = voltage_V[:, None] + np.arange(PACK_CELLS, dtype=np.float32) * PACK_APART_V
    usable = Pack(runtime, PACK_CELLS).advance([step_s, each_V, current_A, temperature_C], 1.0).value
    return {
        "pack_cells": PACK_CELLS,
        "pack_apart_V": number(float(PACK_APART_V)),
        "pack_vectors": list(map(number, usable)),
    }
