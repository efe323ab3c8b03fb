"""Finds the work that a step does only now and then, so that ONNX and C can skip it.

A traceable step has no branch: it computes everything, and chooses with `where(flag, rare, usual)`. Whatever
feeds only the first choice of one flag is needed only when that flag is up.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from onnx import GraphProto, NodeProto, TensorProto, helper

from socft.deploy.onnx.graph import Graph

RESHAPING = ("Unsqueeze", "Squeeze", "Reshape", "Identity", "Cast", "Gather", "Slice")


@dataclass(frozen=True)
class Branch:
    flag: str
    before: list[NodeProto]
    inside: list[NodeProto]
    choices: list[NodeProto]  # the `Where` nodes that end it
    after: list[NodeProto]


def find_branch(graph: Graph) -> Branch | None:
    """The branch that holds the most weights, if any holds one."""
    branches = [_branch(graph, flag, places) for flag, places in _choices_by_flag(graph).items()]

    def weights(branch: Branch) -> int:
        sizes = (graph.values[name].size for node in branch.inside for name in node.input if name)
        return sum(sizes) if any(node.op_type in ("Gemm", "MatMul", "Conv") for node in branch.inside) else 0

    return max(filter(weights, branches), key=weights, default=None)


def _choices_by_flag(graph: Graph) -> dict[str, set[int]]:
    cells = len(graph.values[graph.inputs[0]])
    origins: dict[str, str] = {}
    choices = defaultdict(set)
    for place, node in enumerate(graph.nodes):
        source, result = graph.values.get(node.input[0]), graph.values[node.output[0]]
        if source is None or source.dtype != bool or source.size != cells:
            continue
        if node.op_type in RESHAPING and result.size == cells:
            origins[node.output[0]] = origins.get(node.input[0], node.input[0])
        elif node.op_type == "Where":
            usual = graph.values[node.input[2]]
            if np.broadcast_shapes(source.shape, usual.shape) == result.shape:
                choices[origins.get(node.input[0], node.input[0])].add(place)
    return choices


def _branch(graph: Graph, flag: str, choices: set[int]) -> Branch:
    """Choices that would need the branch's own results are left outside it."""
    while True:
        inside = _feeding(graph, choices)
        late = _following(graph, choices - inside)
        if not (tangled := choices & late):
            break
        choices = choices - tangled
    early = set(range(len(graph.nodes))) - inside - choices - late
    parts = (
        [graph.nodes[place] for place in sorted(part)] for part in (early, inside, choices - inside, late)
    )
    return Branch(flag, *parts)


def _feeding(graph: Graph, choices: set[int]) -> set[int]:
    """The nodes whose results reach the outputs only as the first choice of these."""
    always, inside = set(graph.outputs), set()
    for place, node in reversed(list(enumerate(graph.nodes))):
        if not always.intersection(node.output):
            inside.add(place)
        elif place in choices:
            always.update([node.input[0], node.input[2]])
        else:
            always.update(name for name in node.input if name)
    return inside


def _following(graph: Graph, places: set[int]) -> set[int]:
    reached: set[str] = set()
    late = set()
    for place, node in enumerate(graph.nodes):
        if reached.intersection(node.input):
            late.add(place)
        if place in places or place in late:
            reached.update(name for name in node.output if name)
    return late


def with_branch(graph: Graph) -> Graph:
    """The same graph with an `If`, which is taken when the flag is up for any cell."""
    if not (branch := find_branch(graph)):
        return graph
    results = [node.output[0] for node in branch.choices]
    rare = _arm(graph, "rare", branch.inside + branch.choices, results)
    usual = _arm(graph, "usual", [_usual(graph, choice) for choice in branch.choices], results)
    up, most, taken = (f"{branch.flag}.{word}" for word in ("up", "most", "any"))
    test = [
        helper.make_node("Cast", [branch.flag], [up], to=TensorProto.FLOAT),
        helper.make_node("ReduceMax", [up], [most], keepdims=0),
        helper.make_node("Cast", [most], [taken], to=TensorProto.BOOL),
        helper.make_node("If", [taken], results, then_branch=rare, else_branch=usual),
    ]
    return replace(graph, nodes=branch.before + test + branch.after)


def _usual(graph: Graph, choice: NodeProto) -> NodeProto:
    flag, _, usual = choice.input
    if graph.values[usual].shape == graph.values[choice.output[0]].shape and usual not in graph.constants:
        return helper.make_node("Identity", [usual], choice.output)
    return helper.make_node("Where", [flag, usual, usual], choice.output)


def _arm(graph: Graph, name: str, nodes: list[NodeProto], results: list[str]) -> GraphProto:
    arm = Graph([], results, nodes, {}, graph.values)
    return arm.renamed({tensor: f"{tensor}.{name}" for tensor in results}).proto(name)
