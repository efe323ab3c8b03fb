"""From the step graph of one cell to a `Program`."""

from collections import Counter
from collections.abc import Iterable

from onnx import NodeProto

from socft.deploy.c.expressions import Expression, Read
from socft.deploy.c.operators import OPERATORS, Call, argument
from socft.deploy.c.program import Else, End, If, Program
from socft.deploy.onnx.branching import Branch, find_branch
from socft.deploy.onnx.graph import Graph, attributes

STATE, RESULTS = "cell->state", ("estimate->value", "estimate->low", "estimate->high")


def lower(graph: Graph) -> Program:
    """Raises `NotImplementedError`, with the operator's name, for one that the export does not cover."""
    lowering = _Lowering(graph)
    if branch := find_branch(graph):
        lowering.add(branch.before)
        lowering.add_branch(branch)
    lowering.add(branch.after if branch else graph.nodes)
    lowering.add_outputs()
    return lowering.program


class _Lowering:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.program = graph, Program()
        self.uses = Counter([name for node in graph.nodes for name in node.input] + graph.outputs)
        state, *sample = graph.inputs
        self.state = argument(STATE, graph.values[state].shape, is_array=True)
        self.tensors: dict[str, Expression] = {name: argument(name, (1,), is_array=False) for name in sample}
        self.tensors[state] = self.state

    def tensor(self, name: str) -> Expression:
        return (
            self.tensors[name] if name in self.tensors else self.program.constant(self.graph.constants[name])
        )

    def add(self, nodes: Iterable[NodeProto]) -> None:
        for node in nodes:
            if node.op_type not in OPERATORS:
                raise NotImplementedError(node.op_type)
            made = OPERATORS[node.op_type](self._call(node))
            for name, value in zip(node.output, made if isinstance(made, list) else [made], strict=True):
                self.tensors[name] = self.program.for_reuse(value) if self.uses[name] > 1 else value

    def add_branch(self, branch: Branch) -> None:
        targets = {
            node.output[0]: self.program.new(self.graph.values[node.output[0]].shape)
            for node in branch.choices
        }
        self.program.statements.append(If(self.program.stored(self.tensor(branch.flag))))
        self.add(branch.inside)
        for operand, closing in ((1, Else()), (2, End())):
            for node in branch.choices:
                self.program.assign(targets[node.output[0]], self.tensor(node.input[operand]))
            self.program.statements.append(closing)
        self.tensors |= targets

    def add_outputs(self) -> None:
        *estimates, next_state = map(self.tensor, self.graph.outputs)
        for name, value in zip(RESULTS, estimates, strict=True):
            self.program.assign(argument(name, (1,), is_array=False), value)
        # Through working memory, so that no part of the state is read after it has been replaced.
        is_apart = isinstance(next_state, Read) and next_state.buffer is not self.state.buffer
        self.program.assign(self.state, next_state if is_apart else self.program.copy(next_state))

    def _call(self, node: NodeProto) -> Call:
        values = self.graph.values
        examples = [values[name] if name else None for name in node.input]
        shapes = [values[name].shape for name in node.output]
        return Call(
            self.program,
            node.op_type,
            attributes(node),
            examples,
            shapes,
            lambda place: self.tensor(node.input[place]),
        )
