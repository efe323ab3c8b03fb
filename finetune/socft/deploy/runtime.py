"""Runs a model's ONNX graph. Nothing here imports torch."""

import json
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import onnxruntime

from socft.deploy.signature import FORMAT_VERSION, PLACES_KEY, PLAUSIBLE, input_names
from socft.errors import ModelError
from socft.logs.run import Array, Run, pauses
from socft.store.config import Config
from socft.store.outputs import PER_ROW

if TYPE_CHECKING:
    from socft.store.model import StoredModel

# Enough to hide the cost of a call, and few enough for the graph's tensors to stay in the cache.
ROWS_AT_ONCE = 32_768


class _Triple(NamedTuple):
    value: Array
    low: Array
    high: Array


class Estimates(_Triple):
    """The estimate and the ends of its 90 % interval. All are NaN where there is no estimate yet.

    It unpacks as those three. A network that keeps them adds a status code and the capacity it has learned.
    """

    status: Array | None = None
    capacity_Ah: Array | None = None
    offset_C: Array | None = None
    soc_per_offset: Array | None = None

    @classmethod
    def of(cls, parts: Sequence[Array]) -> "Estimates":
        estimates = cls(*parts[:3])
        if len(parts) > 3:
            estimates.status, estimates.capacity_Ah = parts[3].astype(np.uint8), parts[4]
            estimates.offset_C, estimates.soc_per_offset = parts[5:]
        return estimates


def _declaring(graph: bytes, tensors: Iterable[str]) -> bytes:
    """The model with more outputs. Protobuf merges messages that are joined, so this needs no parser."""

    def field(number: int, content: bytes) -> bytes:
        return bytes([number << 3 | 2, len(content)]) + content

    return graph + b"".join(field(7, field(12, field(1, name.encode()))) for name in tensors)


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
        hides_outputs = f"{PER_ROW[0]}.row".encode() in graph
        self._session = open_session(_declaring(graph, PER_ROW) if hides_outputs else graph)
        self.config, self._names = config, input_names(config)
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        version = int(self.metadata["socft_format_version"])
        if version > FORMAT_VERSION:
            raise ModelError(
                f"The model's ONNX graph has format {version}, which is newer than this socft reads "
                f"({FORMAT_VERSION}). Upgrade socft."
            )
        self.places: dict[str, int] = json.loads(self.metadata.get(PLACES_KEY, "{}"))
        state, step_s, *_ = self._session.get_inputs()
        self.state_size: int = state.shape[1]
        self._takes_rows = len(step_s.shape) == 2

    def cold_state(self, cells: int = 1) -> Array:
        return np.zeros((cells, self.state_size), np.float32)

    def advance(self, state: Array, samples: Iterable[Array], capacity_Ah: Array) -> tuple[Estimates, Array]:
        """`samples` holds the time steps and the three signals, each as [rows, cells]."""
        parts, state = self._advanced(state, samples, capacity_Ah)
        return Estimates.of(parts), state

    def _advanced(
        self, state: Array, samples: Iterable[Array], capacity_Ah: Array
    ) -> tuple[list[Array], Array]:
        if self._takes_rows:
            return self._call(state, samples, capacity_Ah)
        rows = []
        for sample in zip(*samples, strict=True):
            parts, state = self._call(state, sample, capacity_Ah)
            rows.append(parts)
        return list(np.swapaxes(rows, 0, 1)), state

    def _call(self, state: Array, samples: Iterable[Array], capacity_Ah: Array) -> tuple[list[Array], Array]:
        inputs = (np.ascontiguousarray(part, np.float32) for part in (state, *samples, capacity_Ah))
        value, low, high, state, *per_row = self._session.run(
            None, dict(zip(self._names, inputs, strict=True))
        )
        if not self.places:
            return [value, low, high], state
        status, share, *offset = per_row or [state[:, self.places[name]] for name in PER_ROW]
        return [
            value,
            low,
            high,
            status,
            np.where(share > 0, share, 1) * np.float32(capacity_Ah),
            *offset,
        ], state

    def resume(self, state: Array, samples: Sequence[Array], capacity_Ah: float) -> tuple[Estimates, Array]:
        """Any number of rows of one cell, as `samples_of` gives them."""
        columns = np.empty((3 + len(PER_ROW) * bool(self.places), len(samples[0])), np.float32)
        for start, stop in pairwise(self._edges(samples)):
            parts, state = self._advanced(
                state, [x[start:stop, None] for x in samples], np.array([capacity_Ah])
            )
            for column, values in zip(columns, parts, strict=True):
                column[start:stop] = values[:, 0]
        return Estimates.of(list(columns)), state

    def _edges(self, samples: Sequence[Array]) -> list[int]:
        """Where to cut the rows. The graph is fast on a piece with no pause and no missing reading inside."""
        step_s, level, load, temperature_C = samples
        edges = {*range(0, len(step_s), ROWS_AT_ONCE), len(step_s)}
        if self.places:
            is_whole = (level > PLAUSIBLE["voltage_V"][0]) & np.isfinite(load) & np.isfinite(temperature_C)
            edges.update(np.flatnonzero(pauses(step_s) | (is_whole != np.roll(is_whole, 1))).tolist())
        return sorted(edges)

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
