"""Runs a model's ONNX graph. Nothing here imports torch."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import onnxruntime

from socft.deploy.signature import FORMAT_VERSION, input_names
from socft.errors import ModelError
from socft.logs.run import Array, Run
from socft.store.config import Config

if TYPE_CHECKING:
    from socft.store.model import StoredModel

# Enough to hide the cost of a call, and few enough for the graph's tensors to stay in the cache.
ROWS_AT_ONCE = 32_768


class Estimates(NamedTuple):
    """The estimate and the ends of its 90 % interval. All are NaN where there is no estimate yet."""

    value: Array
    low: Array
    high: Array


def open_session(graph: bytes, *, optimise: bool = True) -> onnxruntime.InferenceSession:
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    # The tensors are too small to share out: more threads only wait for each other.
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    levels = onnxruntime.GraphOptimizationLevel
    options.graph_optimization_level = levels.ORT_ENABLE_EXTENDED if optimise else levels.ORT_DISABLE_ALL
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


class Runtime:
    """For a `model.onnx` or a bare step graph. It holds no state of a cell, so streams can share one."""

    def __init__(self, graph: bytes, config: Config) -> None:
        self.config, self._session, self._names = config, open_session(graph), input_names(config)
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        version = int(self.metadata["socft_format_version"])
        if version > FORMAT_VERSION:
            raise ModelError(
                f"The model's ONNX graph has format {version}, which is newer than this socft reads "
                f"({FORMAT_VERSION}). Upgrade socft."
            )
        state, step_s, *_ = self._session.get_inputs()
        self.state_size: int = state.shape[1]
        self._takes_rows = len(step_s.shape) == 2

    def cold_state(self, cells: int = 1) -> Array:
        return np.zeros((cells, self.state_size), np.float32)

    def advance(self, state: Array, samples: Iterable[Array], capacity_Ah: Array) -> tuple[Estimates, Array]:
        """`samples` holds the time steps and the three signals, each as [rows, cells]."""
        if self._takes_rows:
            return self._call(state, samples, capacity_Ah)
        rows = []
        for sample in zip(*samples, strict=True):
            estimates, state = self._call(state, sample, capacity_Ah)
            rows.append(estimates)
        return Estimates(*np.swapaxes(rows, 0, 1)), state

    def _call(self, state: Array, samples: Iterable[Array], capacity_Ah: Array) -> tuple[Estimates, Array]:
        inputs = (np.ascontiguousarray(part, np.float32) for part in (state, *samples, capacity_Ah))
        *estimates, state = self._session.run(None, dict(zip(self._names, inputs, strict=True)))
        return Estimates(*estimates), state

    def resume(self, state: Array, samples: Sequence[Array], capacity_Ah: float) -> tuple[Estimates, Array]:
        """Any number of rows of one cell, as `samples_of` gives them."""
        estimates = np.empty((3, len(samples[0])), np.float32)
        for start in range(0, len(samples[0]), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            part, state = self.advance(state, [x[rows, None] for x in samples], np.array([capacity_Ah]))
            for column, values in zip(estimates, part, strict=True):
                column[rows] = values[:, 0]
        return Estimates(*estimates), state

    def estimate(self, run: Run) -> Estimates:
        """Every row of a run, from a cold start."""
        return self.resume(self.cold_state(), samples_of(run, self.config), run.capacity_Ah)[0]


def samples_of(run: Run, config: Config) -> list[Array]:
    """The time steps and the three signals that this model reads."""
    if config.task != "voltage":
        return [run.step_s, run.voltage_V, run.current_A, run.temperature_C]
    from socft.voltage.task import signals

    soc, load, temperature_C = signals(run, str(config.sizes.get("inputs", "current"))).T
    return [run.step_s, soc, load * run.capacity_Ah, temperature_C]


@lru_cache(maxsize=4)
def runtime_of(model: "StoredModel") -> Runtime:
    graph = model.onnx
    try:
        return Runtime(graph, model.config)
    except ModelError:
        raise
    except Exception as error:  # onnxruntime's errors share no other base
        raise ModelError(
            f"{model.name}: onnxruntime cannot load its model.onnx ({error}). Pull, copy or adapt it again."
        ) from error
