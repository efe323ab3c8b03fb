"""One loop of a program as lines of C."""

import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from socft.deploy.c.expressions import Expression, Read, is_condition, number, reads, strides
from socft.deploy.c.memory import LONGEST_APART
from socft.deploy.c.naming import WIDTH
from socft.deploy.c.program import SUM, Loop

INDICES = "ijklmn"


@dataclass(frozen=True)
class _Operand:
    """Formats as a float, or as a truth value for the specification `test`."""

    text: str
    is_condition: bool

    def __format__(self, wanted: str) -> str:
        if self.is_condition == (wanted == "test"):
            return self.text
        return f"({self.text} ? 1.0f : 0.0f)" if self.is_condition else f"({self.text} != 0.0f)"


def loop_lines(loop: Loop, declaration: str = "") -> list[str]:
    """Not yet indented. `declaration` goes before a number that is set here for the first time."""
    shape = loop.value.shape
    indices = dict(zip((axis for axis, size in enumerate(shape) if size > 1), INDICES, strict=False))
    heads = [
        f"for (int {index} = 0; {index} < {shape[axis]}; {index}++) {{" for axis, index in indices.items()
    ]
    target, value = _operand(loop.target, indices).text, _operand(loop.value, indices)
    if loop.fold is None:
        text = format(value, "test" if loop.target.buffer.is_flag else "")
        return [*heads, f"{declaration}{target} = {_bare(text)};", *"}" * len(heads)]
    total = "total" if heads[:-1] else target
    opening = "float " if heads[:-1] else declaration.removeprefix("const ")
    update = f"+= {_bare(format(value))}" if loop.fold == SUM else f"= {loop.fold.format(total, value)}"
    adding = [heads[-1], f"{total} {update};", "}"]
    closing = [f"{target} = total;", *"}" * len(heads[:-1])] if heads[:-1] else []
    return [*heads[:-1], f"{opening}{total} = {number(loop.initial)};", *adding, *closing]


def can_share_loop(earlier: list[Loop], loop: Loop) -> bool:
    """Whether one short `for` can do them all: no element may be read before its turn has come."""
    for other in (*earlier, loop):
        lengths = [size for size in other.value.shape if size > 1]
        if other.fold or lengths != [loop.target.places.size] or other.target.buffer.size > LONGEST_APART:
            return False
    pairs = [(read, other.target) for read in reads(loop.value) for other in earlier]
    pairs += [(read, loop.target) for other in earlier for read in reads(other.value)]
    return bool(earlier) and all(
        np.array_equal(read.places.ravel(), written.places.ravel())
        or not np.isin(read.places, written.places).any()
        for read, written in pairs
        if read.buffer is written.buffer
    )


def condition_text(flag: Expression) -> str:
    return _bare(format(_operand(flag, {}), "test"))


def indented(lines: Iterable[str], depth: int = 0) -> Iterator[str]:
    for line in lines:
        depth -= line.startswith("}")
        yield from _wrapped(line, "    " * depth)
        depth += line.endswith("{")


def _wrapped(line: str, margin: str) -> list[str]:
    """A long line breaks before an operator or after a comma, and never inside an index."""
    if len(margin + line) <= WIDTH or line.lstrip().startswith(("/*", "*")):
        return [(margin + line).rstrip()]
    glued = re.sub(r"\[[^]]*\]|(?<= )[-+*/?:<>=&|!]+ ", lambda part: part[0].replace(" ", "\0"), line)
    lines = textwrap.wrap(
        glued,
        WIDTH,
        initial_indent=margin,
        subsequent_indent=margin + "    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return [part.replace("\0", " ") for part in lines]


def _operand(expression: Expression, indices: dict[int, str]) -> _Operand:
    if isinstance(expression, Read):
        return _Operand(_element(expression, indices), is_condition(expression))
    operands = [_operand(operand, indices) for operand in expression.operands]
    if expression.template[0].isalpha() and not is_condition(expression):  # a call has its own brackets
        return _Operand(expression.template.format(*(_bare(format(each)) for each in operands)), False)
    return _Operand(expression.template.format(*operands), is_condition(expression))


def _element(read: Read, indices: dict[int, str]) -> str:
    if not read.buffer.is_array:
        return read.buffer.name
    steps, start = strides(read.places), int(read.places.flat[0]) - (read.part.start if read.part else 0)
    assert steps is not None
    terms = [
        indices[axis] if step == 1 else f"({step} * {indices[axis]})"
        for axis, step in enumerate(steps)
        if step
    ]
    index = _bare(" + ".join([str(start)] * bool(start or not terms) + terms))
    return f"{(read.part or read.buffer).name}[{index}]"


def _bare(text: str) -> str:
    """Without the brackets, if one pair holds all of it."""
    depth = 0
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if depth == 0:
            return text[1:-1] if place and place == len(text) - 1 else text
    return text
