"""A flat ONNX graph that is easy to rewrite, and the way to it from torch."""

import io
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx
import torch
from onnx import GraphProto, ModelProto, NodeProto, helper, numpy_helper
from torch import Tensor, nn

from socft.deploy.runtime import open_session
from socft.learning import kalman_steps, recurrence
from socft.logs.run import Array

OPSET, IR_VERSION = 17, 8
LARGE_TABLE = 2048
WEIGHT = "owner."  # how the tracer begins the name of each of the network's tensors


@dataclass(frozen=True)
class Graph:
    inputs: list[str]
    outputs: list[str]
    nodes: list[NodeProto]  # each after those that it reads
    constants: dict[str, Array]
    values: dict[str, Array]  # of every tensor, for one example: they give types and shapes

    def renamed(self, names: Mapping[str, str]) -> "Graph":
        def rename(name: str) -> str:
            return names.get(name, name)

        return Graph(
            [rename(name) for name in self.inputs],
            [rename(name) for name in self.outputs],
            [_rewired(node, map(rename, node.input), map(rename, node.output)) for node in self.nodes],
            {rename(name): value for name, value in self.constants.items()},
            {rename(name): value for name, value in self.values.items()},
        )

    def pruned(self) -> "Graph":
        """Without what no output depends on."""
        needed, nodes = set(self.outputs), []
        for node in reversed(self.nodes):
            if needed.intersection(node.output):
                needed.update(node.input)
                nodes.append(node)
        constants = {name: value for name, value in self.constants.items() if name in needed}
        return replace(self, nodes=nodes[::-1], constants=constants)

    def proto(self, name: str) -> GraphProto:
        """With types but no shapes, which suits a graph inside another."""

        def declared(names: Iterable[str]) -> list[onnx.ValueInfoProto]:
            kinds = {name: helper.np_dtype_to_tensor_dtype(self.values[name].dtype) for name in names}
            return [helper.make_tensor_value_info(name, kind, None) for name, kind in kinds.items()]

        tensors = [numpy_helper.from_array(value, name) for name, value in self.constants.items()]
        return helper.make_graph(self.nodes, name, declared(self.inputs), declared(self.outputs), tensors)


def _rewired(node: NodeProto, inputs: Iterable[str], outputs: Iterable[str]) -> NodeProto:
    return NodeProto(op_type=node.op_type, input=inputs, output=outputs, attribute=node.attribute)


def attributes(node: NodeProto) -> dict[str, Any]:
    return {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}


def model_of(graph: GraphProto) -> ModelProto:
    opsets = [helper.make_opsetid("", OPSET)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name="socft")


class _Traceable(nn.Module):
    def __init__(self, function: Callable[..., Any], owner: nn.Module) -> None:
        super().__init__()
        self.function, self.owner = function, owner

    def forward(self, *inputs: Tensor) -> Any:
        return self.function(*inputs)


def trace(
    function: Callable[..., Sequence[Tensor]],
    owner: nn.Module,
    example: Mapping[str, Array],
    outputs: list[str],
    free_axes: Mapping[str, dict[int, str]],
    *,
    open_weights: bool = False,
) -> Graph:
    """The graph of a function that uses `owner`'s weights, with all that is constant worked out.

    With `open_weights` they keep their names and nothing is folded in, so others can take their place.
    """
    file = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        # The tracing exporter is deprecated, but its successor needs several seconds for each graph.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            _Traceable(function, owner).eval(),
            tuple(map(torch.from_numpy, example.values())),
            file,  # type: ignore[arg-type]
            input_names=list(example),
            output_names=outputs,
            dynamic_axes=free_axes,
            opset_version=OPSET,
            do_constant_folding=False,
            dynamo=False,
        )
    traced = onnx.load_from_string(file.getvalue()).graph
    nodes = [_as_scan(node) if node.domain == recurrence.DOMAIN else node for node in traced.node]
    constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in traced.initializer}
    for node in nodes:
        if node.op_type == "Constant":
            constants[node.output[0]] = numpy_helper.to_array(node.attribute[0].t)
    nodes = [node for node in nodes if node.op_type != "Constant"]
    graph = _probed(Graph(list(example), outputs, nodes, constants, {**example, **constants}))
    weights = {name: x for name, x in graph.constants.items() if open_weights and name.startswith(WEIGHT)}
    closed = replace(graph, constants={name: x for name, x in graph.constants.items() if name not in weights})
    closed = _without_repeats(_folded(closed, fixed_shapes=not free_axes))
    return replace(closed, constants=closed.constants | weights).pruned()


def _as_scan(node: NodeProto) -> NodeProto:
    return (kalman_steps if node.op_type == kalman_steps.OPERATOR else recurrence).as_scan(node)


def _probed(graph: Graph) -> Graph:
    proto = replace(graph, outputs=[]).proto("probe")
    names = [name for node in graph.nodes for name in node.output if name]
    proto.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    session = open_session(model_of(proto).SerializeToString(), optimise=False)
    values = session.run(names, {name: graph.values[name] for name in graph.inputs})
    return replace(graph, values=graph.values | dict(zip(names, map(np.asarray, values), strict=True)))


def _folded(graph: Graph, fixed_shapes: bool) -> Graph:
    """A large table that is only turned round keeps its node, so that the table is stored once."""
    known, constants, nodes = set(graph.constants), dict(graph.constants), []
    for node in graph.nodes:
        results = {name: graph.values[name] for name in node.output if name}
        is_known = known.issuperset(filter(None, node.input)) or (fixed_shapes and node.op_type == "Shape")
        if is_known:
            known.update(results)
        if is_known and not _is_large_view(node, graph.values) and node.output[0] not in graph.outputs:
            constants |= results
        else:
            nodes.append(node)
    return replace(graph, nodes=nodes, constants=constants).pruned()


def _is_large_view(node: NodeProto, values: Mapping[str, Array]) -> bool:
    if node.op_type not in ("Transpose", "Unsqueeze", "Slice", "Identity"):
        return False
    return values[node.output[0]].size == values[node.input[0]].size >= LARGE_TABLE


def _without_repeats(graph: Graph) -> Graph:
    first: dict[tuple[object, ...], str] = {}
    return graph.renamed({name: first.setdefault(content_of(x), name) for name, x in graph.constants.items()})


def content_of(value: Array) -> tuple[object, ...]:
    return value.dtype, value.shape, value.tobytes()
