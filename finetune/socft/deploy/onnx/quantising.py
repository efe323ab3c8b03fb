"""8-bit weights."""

from dataclasses import replace

import numpy as np
from onnx import TensorProto, helper

from socft.deploy.onnx.graph import LARGE_TABLE, Graph
from socft.logs.run import Array


def quantise(graph: Graph) -> Graph:
    """Store the large tables as 8-bit integers, with a scale for each line. Arithmetic stays in floats.

    Small tables would save little, and they are the heads and the curves, where rounding hurts most.
    """
    constants, values, nodes = dict(graph.constants), dict(graph.values), []
    for name, table in graph.constants.items():
        if table.dtype == np.float32 and table.ndim > 1 and table.size >= LARGE_TABLE and not _is_exact(name):
            integers, scale = _rounded(table)
            parts = {f"{name}.integers": integers, f"{name}.scale": scale}
            del constants[name]
            constants |= parts
            values |= parts | {f"{name}.floats": integers.astype(np.float32)}
            nodes += [
                helper.make_node("Cast", [f"{name}.integers"], [f"{name}.floats"], to=TensorProto.FLOAT),
                helper.make_node("Mul", [f"{name}.floats", f"{name}.scale"], [name]),
            ]
    return replace(graph, nodes=nodes + graph.nodes, constants=constants, values=values)


def _is_exact(name: str) -> bool:
    """The gauge's table holds the cell's voltages, which 8 bits would move by over 10 mV."""
    return name.endswith(".table")


def _rounded(table: Array) -> tuple[Array, Array]:
    """Lines run along whichever long axis gives the finest steps."""
    axes = [axis for axis, size in enumerate(table.shape) if size >= min(32, max(table.shape))]
    peaks = min((np.abs(table).max(axis, keepdims=True) for axis in axes), key=lambda peak: np.mean(peak**2))
    scale = np.maximum(peaks, np.float32(1e-30)) / np.float32(127)
    return np.rint(table / scale).astype(np.int8), scale
