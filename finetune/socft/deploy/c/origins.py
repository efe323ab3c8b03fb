"""Where each node of a traced step came from: its functions, its variable and the comment above it.

The C takes its names and comments from here, so it reads as the network's own source does, and no network has
to mark its steps.
"""

import inspect
import linecache
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from types import FrameType
from typing import Any

import torch
from onnx import NodeProto
from torch import Tensor
from torch.overrides import TorchFunctionMode

from socft.deploy.c.program import Origin, Visit
from socft.deploy.onnx.checking import example_inputs
from socft.deploy.onnx.estimator import Estimator
from socft.deploy.onnx.graph import Graph, trace
from socft.deploy.signature import output_names

# The exporter names each tensor after the scopes that were open when it was made.
SCOPE = "operation"
WEIGHTS_OWNER = "owner."


@dataclass(frozen=True)
class Annotated:
    """The step of one cell, with what is known of its tensors."""

    graph: Graph
    origins: dict[str, Origin]
    variables: dict[str, str]

    def with_graph(self, graph: Graph) -> "Annotated":
        """The parts that rounding makes of a table are called after it."""
        parts = {name: name.rpartition(".") for name in graph.constants.keys() - self.graph.constants.keys()}
        named = {
            name: f"{self.variables.get(whole) or 'rounded'}_{part}"
            for name, (whole, _, part) in parts.items()
        }
        return Annotated(graph, self.origins, self.variables | named)


@dataclass
class _Operation:
    origin: Origin
    variables: dict[int, str] = field(default_factory=dict)  # by the result's place


def annotated_step(estimator: Estimator) -> Annotated:
    recorder = _Recorder()

    def recorded(*inputs: Tensor) -> tuple[Tensor, ...]:
        recorder.outermost = inspect.currentframe()
        with recorder:
            return estimator.step(*inputs)

    example = example_inputs(estimator, (1,))
    graph = trace(recorded, estimator.network, example, output_names(estimator.config), {})
    recorder.name_results(*recorder.visits)
    operations = {name: recorder.operations[n] for name in graph.values if (n := _number(name)) is not None}
    variables = {
        name: operations[name].variables.get(place, "") for name, place in _results(graph.nodes).items()
    }
    for name in graph.constants:
        if name.startswith(WEIGHTS_OWNER):
            variables[name] = name.removeprefix(WEIGHTS_OWNER)
        elif name in operations and len(operations[name].variables) == 1 and "Constant" not in name:
            variables[name] = operations[name].variables.get(0, "")
    return Annotated(graph, {name: each.origin for name, each in operations.items()}, variables)


class _Recorder(TorchFunctionMode):
    """Sees every call into torch, with the stack that made it."""

    def __init__(self) -> None:
        super().__init__()
        self.outermost: FrameType | None = None
        self.operations: list[_Operation] = []
        self.visits: dict[FrameType, Visit] = {}
        # Each tensor is kept too, so that its id is not used again.
        self._makers: dict[int, tuple[Tensor, _Operation, int]] = {}

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        frames = list(self._stack())[::-1]
        self.name_results(*frames)
        visits = tuple(self.visits.get(frame) or self._enter(frame) for frame in frames)
        operation = _Operation(Origin(visits, _comment_above(frames[-1])))
        tracing = torch._C._get_tracing_state()
        tracing.push_scope(f"{SCOPE}::{SCOPE}{len(self.operations)}")
        self.operations.append(operation)
        try:
            results = function(*args, **(kwargs or {}))
        finally:
            tracing.pop_scope()
        for place, result in enumerate(results if isinstance(results, tuple | list) else [results]):
            if isinstance(result, Tensor):
                self._makers.setdefault(id(result), (result, operation, place))
        return results

    def name_results(self, *frames: FrameType) -> None:
        """A result keeps the first name that it is seen under."""
        for frame in frames:
            for name, tensor in _tensors(frame.f_locals):
                if made := self._makers.get(id(tensor)):
                    made[1].variables.setdefault(made[2], name)

    def _stack(self) -> Iterator[FrameType]:
        frame = inspect.currentframe()
        while frame is not None and frame is not self.outermost:
            module = frame.f_globals.get("__name__", "")
            if module != __name__ and module.split(".")[0] != "torch" and frame.f_code.co_name[0] != "<":
                yield frame
            frame = frame.f_back

    def _enter(self, frame: FrameType) -> Visit:
        code = frame.f_code
        first = code.co_consts[0] if code.co_consts else None
        is_method = code.co_name in ("step", "forward", "__call__", "__init__")
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", code.co_qualname).lower() if is_method else code.co_name
        name = name.partition(".__")[0].replace(".", "_").strip("_")
        purpose = " ".join(first.split("\n\n")[0].split()) if isinstance(first, str) and " " in first else ""
        return self.visits.setdefault(frame, Visit(name, purpose))


def _tensors(variables: Mapping[str, Any]) -> Iterator[tuple[str, Tensor]]:
    """Those in a function's variables, and in the fields of its dictionaries and records."""
    for name, value in list(variables.items()):
        if isinstance(value, Tensor):
            yield name, value
        for key, part in _fields(value).items():
            if isinstance(part, Tensor):
                yield f"{name}_{key}", part


def _fields(value: Any) -> Mapping[str, Any]:
    if is_dataclass(value) and not isinstance(value, type):
        return {each.name: getattr(value, each.name, None) for each in fields(value)}
    if isinstance(value, tuple):
        return dict(zip(getattr(value, "_fields", ()), value, strict=False))
    return value if isinstance(value, dict) else {}


def _comment_above(frame: FrameType) -> str:
    lines: list[str] = []
    path, line = frame.f_code.co_filename, frame.f_lineno - 1
    while (text := linecache.getline(path, line - len(lines)).strip()).startswith("#"):
        lines.insert(0, text.lstrip("# "))
    return " ".join(lines)


def _number(tensor: str) -> int | None:
    found = re.search(rf"/{SCOPE}(\d+)/", tensor)
    return int(found[1]) if found else None


def _results(nodes: list[NodeProto]) -> dict[str, int]:
    """The tensors that torch's calls returned, each with its place among the results of its call."""
    by_call = defaultdict(list)
    for node in nodes:
        if (number := _number(node.output[0])) is not None:
            by_call[number].append(node)
    places = {}
    for call in by_call.values():
        inner = {name for node in call for name in node.input}
        parts = {name: k for node in call if node.op_type == "Split" for k, name in enumerate(node.output)}
        ends = [(name, node) for node in call for name in node.output if name and name not in inner]
        for order, (name, node) in enumerate(ends):
            places[name] = parts.get(name, parts.get(node.input[0], order))
    return places
