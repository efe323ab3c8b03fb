"""Tensors as C expressions that are not yet evaluated.

Slicing, transposing and broadcasting only change where an expression reads, so they cost no code.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from socft.logs.run import Array

Shape = tuple[int, ...]
LIBRARY_CALLS = ("expf", "logf", "tanhf", "powf", "sinf", "cosf", "asinhf", "erff", "sigmoid", "softplus")


@dataclass(eq=False)
class Buffer:
    """A table in flash (it has `content`), an argument (it is made with a `name`), or working memory."""

    size: int
    content: Array | None = None
    name: str = ""
    is_array: bool = True
    is_flag: bool = False  # one truth value, held as a bool
    variable: str = ""  # what the network's source calls it
    parts: list["Part"] = field(default_factory=list)


class Condition(str):
    """A template that gives a truth value. In any template, `{0:test}` takes an operand as one."""


@dataclass(eq=False)
class Part:
    """A stretch of a buffer that has a name of its own."""

    variable: str
    start: int
    size: int
    name: str = ""


@dataclass(frozen=True, eq=False)
class Read:
    buffer: Buffer
    places: Array  # for each element of the tensor, its place in the buffer
    part: Part | None = None  # that holds them all

    @property
    def shape(self) -> Shape:
        return self.places.shape


@dataclass(frozen=True, eq=False)
class Apply:
    """A C template over operands of the same shape. With none, it is a literal."""

    template: str
    shape: Shape
    operands: tuple["Expression", ...] = ()


Expression = Read | Apply
Move = Callable[[Array], Array]


def is_condition(expression: Expression) -> bool:
    if isinstance(expression, Read):
        return expression.buffer.is_flag
    return isinstance(expression.template, Condition)


def is_costly(template: str) -> bool:
    return template.partition("(")[0] in LIBRARY_CALLS


def whole(buffer: Buffer, shape: Shape) -> Read:
    return Read(buffer, np.arange(buffer.size).reshape(shape))


def number(value: float) -> str:
    """The shortest C literal that is this float exactly."""
    if not np.isfinite(value):
        return "NAN" if np.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    return f"{np.float32(value)!s}f"


def literal(value: float, shape: Shape = ()) -> Apply:
    text = number(value)
    return Apply(f"({text})" if text.startswith("-") else text, shape)


def moved(expression: Expression, move: Move) -> Expression:
    """The same values, rearranged as `move` rearranges an array."""
    if isinstance(expression, Read):
        return Read(expression.buffer, np.asarray(move(expression.places)), expression.part)
    shape = np.shape(move(np.empty(expression.shape, bool)))
    return Apply(expression.template, shape, tuple(moved(operand, move) for operand in expression.operands))


def reads(expression: Expression) -> Iterator[Read]:
    if isinstance(expression, Read):
        yield expression
    else:
        for operand in expression.operands:
            yield from reads(operand)


def templates(expression: Expression) -> Iterator[str]:
    """The operations that one element takes."""
    if isinstance(expression, Apply) and expression.operands:
        yield expression.template
        for operand in expression.operands:
            yield from templates(operand)


def strides(places: Array) -> Shape | None:
    """How far each axis steps, or None where nested loops cannot reach these places."""
    first = places.flat[0]
    steps = tuple(
        int(places.take(min(1, size - 1), axis).flat[0] - first) for axis, size in enumerate(places.shape)
    )
    rebuilt = sum((step * along for step, along in zip(steps, np.indices(places.shape), strict=True)), first)
    return steps if np.array_equal(rebuilt, places) else None
