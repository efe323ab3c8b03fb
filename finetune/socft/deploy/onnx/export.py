"""From a network to ONNX. Every graph is checked against torch before it is handed over."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
import onnx
from onnx import ModelProto, TensorProto, helper, numpy_helper
from torch import Tensor

from socft.deploy import charges
from socft.deploy.onnx.branching import with_branch
from socft.deploy.onnx.checking import check_against_torch, check_whole_charge, example_inputs
from socft.deploy.onnx.estimator import Estimator
from socft.deploy.onnx.graph import WEIGHT, Graph, content_of, model_of, trace
from socft.deploy.onnx.quantising import quantise
from socft.deploy.signature import FORMAT_VERSION, PLACES_KEY, input_names, output_names
from socft.errors import ModelError
from socft.learning.network import Network
from socft.logs.run import Array
from socft.soh.networks.charge_reader import ChargeReader
from socft.store.config import Config
from socft.store.outputs import PER_ROW
from socft.store.reference import made_up_signals

# Larger constants are stored once for all the graphs in a model. Smaller ones are quicker to reach nearby.
SHARED_FROM = 64
USAGE = "Start from a state of zeros. step_s is the time since the last sample. A positive load charges."


def to_onnx(network: Network, config: Config, bits: int = 32) -> bytes:
    """A model's `model.onnx`, which takes any number of rows for any number of cells."""
    estimator = Estimator(network, config)
    shared: dict[str, Array] = {}
    open_weights = bool(estimator.places) and bits == 32
    graph = _scanned(_localised(step_graph(estimator, open_weights=open_weights), "s", shared), estimator)
    if estimator.has_rows:
        graph = _with_fast_path(graph, estimator, shared, open_weights)
    model = _checked(replace(graph, constants=graph.constants | shared), estimator, ["rows", "cells"], bits)
    if isinstance(estimator.network, ChargeReader) and bits == 32:
        for key, value in _whole_charge_graph(estimator.network, config).items():
            model.metadata_props.add(key=key, value=value)
    return model.SerializeToString()


def with_weights(parent_onnx: bytes, network: Network, config: Config) -> bytes | None:
    """The parent's graph with this network's weights, which saves tracing it again. None if it cannot be."""
    estimator, model = Estimator(network, config), onnx.load_from_string(parent_onnx)
    tensors = {WEIGHT + name: x.numpy() for name, x in estimator.network.state_dict().items()}
    held = [tensor for tensor in model.graph.initializer if tensor.name.startswith(WEIGHT)]
    if not held or any(x.name not in tensors or tuple(x.dims) != tensors[x.name].shape for x in held):
        return None
    for tensor in held:
        tensor.CopyFrom(numpy_helper.from_array(tensors[tensor.name], tensor.name))
    _describe(model, estimator)
    content = model.SerializeToString()
    try:
        check_against_torch(content, estimator)
    except ModelError:
        return None
    return content


def to_step_onnx(network: Network, config: Config, bits: int = 32) -> bytes:
    """One sample for each cell, with no control flow and no 64-bit float, which suits small runtimes."""
    estimator = Estimator(network, config)
    return _checked(step_graph(estimator), estimator, ["cells"], bits).SerializeToString()


def _checked(graph: Graph, estimator: Estimator, sample_axes: list[str], bits: int) -> ModelProto:
    """Torch has no 8-bit form of the network, so the check comes before the rounding."""
    model = _finished(graph, estimator, sample_axes)
    check_against_torch(model.SerializeToString(), estimator)
    return model if bits == 32 else _finished(quantise(graph), estimator, sample_axes)


def _whole_charge_graph(network: ChargeReader, config: Config) -> dict[str, str]:
    charge = next(made_up_signals(config.valid_range)).run()
    graph = trace(network.read, network, charges.inputs_of(network.grid, charge), ["value", "spread"], {})
    names = [*graph.inputs, *graph.outputs]
    shared: dict[str, Array] = {}
    short = _localised(graph, "c", shared)
    short = short.renamed(dict(zip([*short.inputs, *short.outputs], names, strict=True)))
    content = model_of(replace(short, constants=short.constants | shared).proto("charge")).SerializeToString()
    metadata = charges.as_metadata(content, network.grid)
    check_whole_charge(charges.WholeCharges(metadata), network, charge)
    return metadata


def step_graph(estimator: Estimator, cells: int | None = None, *, open_weights: bool = False) -> Graph:
    """`Estimator.step`, for this many cells or for any number."""
    example = example_inputs(estimator, (cells or 3,))
    free_axes = {} if cells else {name: {0: "cells"} for name in example}
    return trace(
        estimator.step,
        estimator.network,
        example,
        output_names(estimator.config),
        free_axes,
        open_weights=open_weights,
    )


def _localised(graph: Graph, prefix: str, shared: dict[str, Array]) -> Graph:
    """With short names of its own, and with its large constants moved to `shared`."""
    known = {content_of(value): name for name, value in shared.items() if not name.startswith(WEIGHT)}
    names, fresh = {}, (f"{prefix}{number}" for number in count())
    for name, value in graph.constants.items():
        if name.startswith(WEIGHT):
            names[name], shared[name] = name, value
            continue
        is_shared = value.size >= SHARED_FROM
        names[name] = known.setdefault(content_of(value), f"w{len(shared)}" if is_shared else next(fresh))
        if is_shared:
            shared[names[name]] = value
    names |= {name: next(fresh) for name in graph.inputs}
    names |= {name: next(fresh) for node in graph.nodes for name in node.output if name}
    graph = replace(graph, values={name: graph.values[name] for name in names}).renamed(names)
    return replace(graph, constants={name: x for name, x in graph.constants.items() if name not in shared})


def _scanned(step: Graph, estimator: Estimator) -> Graph:
    """The step, repeated over the rows. A `Scan` puts the state first, and finds the capacity outside."""
    inputs, outputs = input_names(estimator.config), output_names(estimator.config)
    step = with_branch(step.renamed({step.inputs[-1]: inputs[-1]}))
    step = replace(step, inputs=step.inputs[:-1], outputs=step.outputs[-1:] + step.outputs[:-1])
    per_row = list(PER_ROW) if estimator.places else []
    for name in per_row:
        step = _with_place(step, name, estimator.places[name])
    results = outputs[-1:] + outputs[:-1] + per_row
    scan = helper.make_node("Scan", inputs[:-1], results, body=step.proto("step"), num_scan_inputs=4)
    values = dict.fromkeys(inputs + results, np.zeros(0, np.float32))
    return Graph(inputs, outputs + per_row, [scan], {}, values)


def _with_place(step: Graph, name: str, place: int) -> Graph:
    """With one place of the next state as a further output."""
    index, output = f"{name}.place", f"{name}.row"
    node = helper.make_node("Gather", [step.outputs[0], index], [output], axis=1)
    constants, values = {index: np.array(place, np.int64)}, {output: np.zeros(0, np.float32)}
    return Graph(
        step.inputs,
        [*step.outputs, output],
        [*step.nodes, node],
        step.constants | constants,
        step.values | values,
    )


def _with_fast_path(
    scanned: Graph, estimator: Estimator, shared: dict[str, Array], open_weights: bool
) -> Graph:
    example = example_inputs(estimator, (40, 1))

    def traced(function: Callable[..., Sequence[Tensor]], outputs: list[str], axes: dict[int, str]) -> Graph:
        graph = trace(
            function,
            estimator.network,
            example,
            outputs,
            dict.fromkeys(scanned.inputs[1:-1], axes),
            open_weights=open_weights,
        )
        graph = _localised(graph, function.__name__, shared)
        return replace(graph.renamed(dict(zip(graph.inputs, scanned.inputs, strict=True))), inputs=[])

    test = traced(estimator.suits_rows, ["suits"], {0: "rows", 1: "cells"})
    fast = traced(estimator.rows, scanned.outputs, {0: "rows"})
    slow = replace(scanned.renamed({name: f"{name}.stepped" for name in scanned.outputs}), inputs=[])
    arms = {"then_branch": fast.proto("many_rows"), "else_branch": slow.proto("row_by_row")}
    choice = helper.make_node("If", test.outputs, scanned.outputs, **arms)
    return replace(scanned, nodes=[*test.nodes, choice], constants=test.constants)


def _finished(graph: Graph, estimator: Estimator, sample_axes: list[str]) -> ModelProto:
    """With the shapes and the metadata that a user of the file needs."""
    config = estimator.config
    # Programs unpack the outputs by position, so `PER_ROW` are computed but not declared.
    proto = replace(graph, outputs=output_names(config)).proto("socft")
    state: list[str | int] = ["cells", estimator.state_size]
    shapes: dict[str, Sequence[str | int]] = {"state": state, "next_state": state, "capacity_Ah": ["cells"]}
    for tensor in [*proto.input, *proto.output]:
        tensor.type.CopyFrom(
            helper.make_tensor_type_proto(TensorProto.FLOAT, shapes.get(tensor.name, sample_axes))
        )
    model = model_of(proto)
    _describe(model, estimator)
    onnx.checker.check_model(model)
    return model


def _describe(model: ModelProto, estimator: Estimator) -> None:
    config = estimator.config
    model.doc_string = USAGE
    facts = {"socft_format_version": FORMAT_VERSION, "task": config.task, "capacity_Ah": config.capacity_Ah}
    facts[PLACES_KEY] = json.dumps(estimator.places) if estimator.places else None
    helper.set_model_props(model, {key: str(value) for key, value in facts.items() if value is not None})
