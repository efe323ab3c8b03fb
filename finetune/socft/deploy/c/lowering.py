"""From the step graph of one cell to a `Program`."""

from collections import Counter
from collections.abc import Iterable

from onnx import NodeProto

from socft.deploy.c.expressions import Expression, Read
from socft.deploy.c.operators import OPERATORS, Call, argument
from socft.deploy.c.origins import Annotated
from socft.deploy.c.program import Else, End, If, Origin, Program, Visit
from socft.deploy.onnx.branching import Branch, find_branch
from socft.deploy.onnx.graph import attributes

STATE, SAMPLE = "work->cell->state", "work->sample.{}"
RESULTS = ("work->estimate->value", "work->estimate->low", "work->estimate->high")


def lower(step: Annotated) -> Program:
    """Raises `NotImplementedError`, with the operator's name, for one that the export does not cover."""
    graph, lowering = step.graph, _Lowering(step)
    if branch := find_branch(graph):
        lowering.add(branch.before)
        lowering.add_branch(branch)
    lowering.add(branch.after if branch else graph.nodes)
    lowering.add_outputs()
    lowering.program.drop_unread()
    return lowering.program


class _Lowering:
    def __init__(self, step: Annotated) -> None:
        graph = step.graph
        self.graph, self.origins, self.variables = graph, step.origins, step.variables
        self.program = Program()
        self.uses = Counter([name for node in graph.nodes for name in node.input] + graph.outputs)
        state, *sample = graph.inputs
        self.state = argument(STATE, graph.values[state].shape, is_array=True)
        self.tensors: dict[str, Expression] = {
            name: argument(SAMPLE.format(name), (1,), is_array=False) for name in sample
        }
        self.tensors[state] = self.state

    def tensor(self, name: str) -> Expression:
        if name in self.tensors:
            return self.tensors[name]
        return self.program.constant(self.graph.constants[name], self.variables.get(name, ""))

    def add(self, nodes: Iterable[NodeProto]) -> None:
        for node in nodes:
            if node.op_type not in OPERATORS:
                raise NotImplementedError(node.op_type)
            self.program.origin = self.origins.get(node.output[0], self.program.origin)
            made = OPERATORS[node.op_type](self._call(node))
            for name, value in zip(node.output, made if isinstance(made, list) else [made], strict=True):
                self.tensors[name] = self._kept(name, self.program.detached(value))

    def _kept(self, name: str, value: Expression) -> Expression:
        if variable := self.variables.get(name):
            return self.program.named(value, variable)
        return self.program.for_reuse(value) if self.uses[name] > 1 else value

    def add_branch(self, branch: Branch) -> None:
        targets = {
            node.output[0]: self.program.new(self.graph.values[node.output[0]].shape)
            for node in branch.choices
        }
        for name, target in targets.items():
            target.buffer.variable = self.variables.get(name, "")
        self.program.statements.append(If(self.program.stored(self.tensor(branch.flag))))
        self.add(branch.inside)
        for operand, visit, closing in (
            (1, Visit("keep_new_values", "Keeps what the network has just given."), Else()),
            (2, Visit("keep_old_values", "Between runs of the network, its last results stand."), End()),
        ):
            self.program.origin = Origin((visit,))
            for node in branch.choices:
                self.program.assign(targets[node.output[0]], self.tensor(node.input[operand]))
            self.program.statements.append(closing)
        self.tensors |= targets

    def add_outputs(self) -> None:
        *estimates, next_state = map(self.tensor, self.graph.outputs)
        self.program.origin = Origin((Visit("hand_over", "Writes the estimate, and replaces the state."),))
        for name, value in zip(RESULTS, estimates, strict=True):
            self.program.assign(argument(name, (1,), is_array=False), value)
        # Through working memory, so that no part of the state is read after it has been replaced.
        is_apart = isinstance(next_state, Read) and next_state.buffer is not self.state.buffer
        next_state = next_state if is_apart else self.program.copy(next_state)
        self.program.assign(self.state, self.program.named(next_state, "next_state"))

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
