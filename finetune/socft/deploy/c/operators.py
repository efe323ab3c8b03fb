"""Each ONNX operator that the C export covers, in terms of a `Program`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import TensorProto

from socft.deploy.c.expressions import (
    Buffer,
    Condition,
    Expression,
    Read,
    Shape,
    literal,
    moved,
    strides,
    whole,
)
from socft.deploy.c.program import AS_FLOAT, PRODUCT, SUM, Program
from socft.logs.run import Array

LARGER, SMALLER, QUOTIENT = "larger({0}, {1})", "smaller({0}, {1})", "({0} / {1})"
# In arithmetic and in arrays, truth values are the floats 0 and 1.
ELEMENTWISE = {
    "Abs": "fabsf({0})",
    "Add": SUM,
    "And": Condition("({0:test} && {1:test})"),
    "Asinh": "asinhf({0})",
    "Ceil": "ceilf({0})",
    "Cos": "cosf({0})",
    "Div": QUOTIENT,
    "Erf": "erff({0})",
    "Equal": Condition("({0} == {1})"),
    "Exp": "expf({0})",
    "Floor": "floorf({0})",
    "Greater": Condition("({0} > {1})"),
    "GreaterOrEqual": Condition("({0} >= {1})"),
    "IsInf": Condition("(isinf({0}) != 0)"),
    "IsNaN": Condition("(isnan({0}) != 0)"),
    "Less": Condition("({0} < {1})"),
    "LessOrEqual": Condition("({0} <= {1})"),
    "Log": "logf({0})",
    "Max": LARGER,
    "Min": SMALLER,
    "Mul": PRODUCT,
    "Neg": "(-{0})",
    "Not": Condition("(!{0:test})"),
    "Or": Condition("({0:test} || {1:test})"),
    "Reciprocal": "(1.0f / {0})",
    "Relu": "larger({0}, 0.0f)",
    "Round": "rintf({0})",
    "Sigmoid": "sigmoid({0})",
    "Sign": "sign({0})",
    "Sin": "sinf({0})",
    "Softplus": "softplus({0})",
    "Sqrt": "sqrtf({0})",
    "Sub": "({0} - {1})",
    "Tanh": "tanhf({0})",
    "Where": "({0:test} ? {1} : {2})",
}
FOLDS = {
    "ReduceSum": (SUM, 0.0),
    "ReduceMean": (SUM, 0.0),
    "ReduceMax": (LARGER, -np.inf),
    "ReduceMin": (SMALLER, np.inf),
}


@dataclass(frozen=True)
class Call:
    """One node of the graph."""

    program: Program
    operator: str
    attributes: dict[str, Any]
    examples: list[Array | None]  # of each input: exact for the constant ones, None for one that is left out
    shapes: list[Shape]  # of each output
    input: Callable[[int], Expression]

    def setting(self, place: int, default: Any = None) -> Any:
        given = self.examples[place] if place < len(self.examples) else None
        return default if given is None else given.tolist()

    def inputs(self) -> list[Expression]:
        return [self.input(place) for place in range(len(self.examples))]


def _elementwise(call: Call) -> Expression:
    return call.program.apply(ELEMENTWISE[call.operator], *call.inputs())


def _cast(call: Call) -> Expression:
    source, kind = call.examples[0], call.attributes["to"]
    assert source is not None
    if source.dtype == bool or (kind == TensorProto.FLOAT and source.dtype != np.int8):
        return call.input(0)
    templates = {
        TensorProto.FLOAT: AS_FLOAT,
        TensorProto.BOOL: Condition("({0} != 0.0f)"),
        TensorProto.INT64: "truncf({0})",
    }
    return call.program.apply(templates[kind], call.input(0))


def _clip(call: Call) -> Expression:
    value = call.input(0)
    if call.setting(1) is not None and call.setting(2) is not None:
        return call.program.apply("clamp({0}, {1}, {2})", *call.inputs())
    for place, template in ((1, LARGER), (2, SMALLER)):
        if call.setting(place) is not None:
            value = call.program.apply(template, value, call.input(place))
    return value


def _power(call: Call) -> Expression:
    if call.setting(1) in (2, 4):  # powf is 2 kB of flash
        squared = call.program.apply("square({0})", call.input(0))
        return squared if call.setting(1) == 2 else call.program.apply("square({0})", squared)
    return call.program.apply("powf({0}, {1})", *call.inputs())


def _leaky_relu(call: Call) -> Expression:
    value = call.program.for_reuse(call.input(0))
    return call.program.apply("(({0} < 0.0f) ? ({0} * {1}) : {0})", value, literal(call.attributes["alpha"]))


def _reshape(call: Call) -> Expression:
    return call.program.move(call.input(0), lambda array: array.reshape(call.shapes[0]))


def _slice(call: Call) -> Expression:
    starts, ends = call.setting(1), call.setting(2)
    axes, steps = call.setting(3, range(len(starts))), call.setting(4, [1] * len(starts))
    cuts = [slice(None)] * len(call.shapes[0])
    for axis, *bounds in zip(axes, starts, ends, steps, strict=True):
        cuts[axis] = slice(*bounds)
    return moved(call.input(0), lambda array: array[tuple(cuts)])


def _split(call: Call) -> list[Expression]:
    axis = call.attributes.get("axis", 0)
    edges = np.cumsum([shape[axis] for shape in call.shapes])[:-1]

    def part(number: int) -> Expression:
        return moved(call.input(0), lambda array: np.split(array, edges, axis)[number])

    return [part(number) for number in range(len(call.shapes))]


def _concat(call: Call) -> Expression:
    parts, axis = call.inputs(), call.attributes["axis"]
    target, edges = call.program.new(call.shapes[0]), np.cumsum([part.shape[axis] for part in parts])[:-1]
    for places, part in zip(np.split(target.places, edges, axis), parts, strict=True):
        call.program.assign(Read(target.buffer, places), part)
    return target


def _gather(call: Call) -> Expression:
    axis, chosen = call.attributes.get("axis", 0), call.examples[1]
    assert chosen is not None
    if chosen.ndim:
        raise NotImplementedError("Gather of several places")
    return moved(call.input(0), lambda array: array.take(chosen, axis))


def _gather_elements(call: Call) -> Expression:
    source, axis = call.program.stored(call.input(0)), call.attributes.get("axis", 0)
    steps = strides(source.places)
    assert steps is not None
    template = f"(&{{0}})[{steps[axis]} * place({{1}}, {source.shape[axis]})]"
    return call.program.apply(template, moved(source, lambda array: array.take([0], axis)), call.input(1))


def _reduce(call: Call) -> Expression:
    value = call.input(0)
    count = np.prod(value.shape) / np.prod(call.shapes[0])
    for axis in call.attributes.get("axes") or call.setting(1, range(len(value.shape))):
        value = call.program.fold(value, axis, *FOLDS[call.operator])
    if call.operator == "ReduceMean":
        value = call.program.apply(QUOTIENT, value, literal(count))
    return moved(value, lambda array: array.reshape(call.shapes[0]))


def _softmax(call: Call) -> Expression:
    program, axis = call.program, call.attributes.get("axis", -1)
    value = program.stored(call.input(0))
    raised = program.stored(
        program.apply("expf({0} - {1})", value, program.fold(value, axis, LARGER, -np.inf))
    )
    return program.apply(QUOTIENT, raised, program.fold(raised, axis))


def _matrix_product(call: Call) -> Expression:
    left, right = call.input(0), call.input(1)
    left = moved(left, np.transpose if call.attributes.get("transA") else np.atleast_2d)
    right = moved(
        right, np.transpose if call.attributes.get("transB") else lambda x: x if x.ndim > 1 else x[:, None]
    )
    value = moved(call.program.product(left, right), lambda array: array.reshape(call.shapes[0]))
    return call.program.apply(SUM, value, call.input(2)) if len(call.examples) > 2 else value


OPERATORS: dict[str, Callable[[Call], Expression | list[Expression]]] = {
    **dict.fromkeys(ELEMENTWISE, _elementwise),
    **dict.fromkeys(FOLDS, _reduce),
    **dict.fromkeys(("Reshape", "Flatten", "Squeeze", "Unsqueeze", "Identity"), _reshape),
    **dict.fromkeys(("Gemm", "MatMul"), _matrix_product),
    "Cast": _cast,
    "Clip": _clip,
    "Concat": _concat,
    "Expand": lambda call: call.program.broadcast(call.input(0), call.shapes[0]),
    "Gather": _gather,
    "GatherElements": _gather_elements,
    "LeakyRelu": _leaky_relu,
    "Pow": _power,
    "Slice": _slice,
    "Softmax": _softmax,
    "Split": _split,
    "Transpose": lambda call: moved(call.input(0), lambda array: array.transpose(call.attributes["perm"])),
}


def argument(name: str, shape: Shape, *, is_array: bool) -> Read:
    return whole(Buffer(int(np.prod(shape)), name=name, is_array=is_array), shape)
