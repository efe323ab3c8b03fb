"""SOH from whole charges, without torch.

The stream reads a charge again at each point of its voltage grid, and visits every row. A log's charges need
reading only once each, so the `model.onnx` of an SOH model carries a small second graph for that.
"""

import base64
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from socft.deploy.runtime import open_session, runtime_of
from socft.errors import ModelError
from socft.logs.run import Array, Run
from socft.soh.charges import LEAST_POINTS
from socft.soh.steps import Grid
from socft.soh.sweeps import Ladder, between_charges

if TYPE_CHECKING:
    from socft.logs import Log
    from socft.store.model import StoredModel

# The key says how charges are read. A release that knows only the first refuses the second.
KEYS = {Grid: "socft_whole_charge", Ladder: "socft_whole_charge_2"}
COLUMNS = ("time_s", "voltage_V", "current_A", "temperature_C", "cycle")


def as_metadata(graph: bytes, grid: Grid | Ladder) -> dict[str, str]:
    fields = {"voltage_V": grid.voltage_V.tolist(), "volts_per_C": grid.volts_per_C, "c_rate": grid.c_rate}
    return {KEYS[type(grid)]: json.dumps(fields | {"graph": base64.b64encode(graph).decode()})}


def inputs_of(grid: Grid | Ladder, charge: Run) -> dict[str, Array]:
    """The inputs of the graph."""
    return grid.inputs(charge)


class WholeCharges:
    def __init__(self, metadata: Mapping[str, str]) -> None:
        kind = next((kind for kind, key in KEYS.items() if key in metadata), None)
        if kind is None:
            raise ModelError("The model's ONNX graph cannot read whole charges. Pull or adapt it again.")
        fields = json.loads(metadata[KEYS[kind]])
        self.one_step = kind is Grid
        axis = np.array(fields["voltage_V"]), fields["volts_per_C"], fields["c_rate"]
        self._grid: Grid | Ladder = Grid(*axis) if self.one_step else Ladder(*axis)
        self._session = open_session(base64.b64decode(fields["graph"]))

    def read(self, charge: Run) -> tuple[float, float] | None:
        """SOH and its spread from one charge, or None if it spans too little."""
        inputs = inputs_of(self._grid, charge)
        if inputs["seen"].sum() < LEAST_POINTS:
            return None
        value, spread = self._session.run(None, inputs)
        return value.item(), spread.item()


@lru_cache(maxsize=4)
def whole_charges(model: "StoredModel") -> WholeCharges:
    return WholeCharges(runtime_of(model).metadata)


def cut_between_charges(pieces: Iterator["Log"], capacity_Ah: float) -> Iterator["Log"]:
    """The same rows, cut only away from the charges. They no longer map to input rows."""
    held = [next(pieces)]
    for piece in pieces:
        idle = between_charges(piece.as_run(capacity_Ah, 25.0))
        if len(idle):
            yield _joined([*held, _rows(piece, slice(idle[0]))])
            held, piece = [], _rows(piece, slice(idle[0], None))
        held.append(piece)
    yield _joined(held)


def _rows(log: "Log", rows: slice) -> "Log":
    return replace(log, **{name: values[rows] for name, values in _columns(log).items()})


def _joined(logs: list["Log"]) -> "Log":
    parts = [_columns(log) for log in logs]
    columns: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return replace(logs[0], soc=None, soh=None, counter_Ah=None, **columns)


def _columns(log: "Log") -> dict[str, Any]:
    return {name: values for name in COLUMNS if (values := getattr(log, name)) is not None}
