"""A list of loops over tensors, and the rules for when an expression is worth storing."""

from dataclasses import dataclass, field

import numpy as np

from socft.deploy.c.expressions import (
    Apply,
    Buffer,
    Expression,
    Move,
    Part,
    Read,
    Shape,
    is_condition,
    is_costly,
    literal,
    moved,
    reads,
    strides,
    templates,
    whole,
)
from socft.logs.run import Array

# A BMS has less memory than time: a larger tensor of a few plain operations is computed again for each use.
MOST_STORED, FEW_OPERATIONS = 2048, 5
LARGE, SLIVER = 256, 64
MOST_IN_ONE_LINE, FEWEST_PACKED = 6, 32
PRODUCT, SUM, AS_FLOAT = "({0} * {1})", "({0} + {1})", "(float){0}"


@dataclass(frozen=True, eq=False)
class Visit:
    """One call of a function in the network's source."""

    name: str
    purpose: str


@dataclass(frozen=True)
class Origin:
    visits: tuple[Visit, ...] = ()  # from the outermost
    comment: str = ""


@dataclass(frozen=True)
class Loop:
    """Sets `target` to `value`. With `fold`, the value has one more axis, which is folded from `initial`."""

    target: Read
    value: Expression
    origin: Origin
    fold: str | None = None
    initial: float = 0.0


@dataclass(frozen=True)
class If:
    flag: Expression


@dataclass(frozen=True)
class Else:
    pass


@dataclass(frozen=True)
class End:
    pass


Statement = Loop | If | Else | End


@dataclass
class Program:
    statements: list[Statement] = field(default_factory=list)
    tables: dict[tuple[str, bytes], Buffer] = field(default_factory=dict)
    origin: Origin = Origin()  # of the statements that are added next

    def constant(self, values: Array, variable: str = "") -> Expression:
        """Integers and truth values are held as floats too, but for 8-bit weights."""
        if values.dtype != np.int8:
            values = values.astype(np.float32)
        if values.size == 1 or (values.size and (values == values.flat[0]).all()):
            return literal(values.flat[0], values.shape)
        key = values.dtype.name, values.tobytes()
        # A table that only picks or adds is kept as bytes.
        packs = values.dtype != np.int8 and values.size >= FEWEST_PACKED and _fits_a_byte(values)
        table = Buffer(
            values.size, values.ravel().astype(np.int8 if packs else values.dtype), variable=variable
        )
        read = whole(self.tables.setdefault(key, table), values.shape)
        return Apply(AS_FLOAT, values.shape, (read,)) if packs else read

    def new(self, shape: Shape) -> Read:
        size = int(np.prod(shape))
        return whole(Buffer(size, is_array=size > 1), shape)

    def assign(self, target: Read, value: Expression) -> None:
        if target.places.size:
            value = self.broadcast(value, target.shape)
            self.statements.append(Loop(target, value, self.origin))

    def copy(self, value: Expression) -> Read:
        target = self.new(value.shape)
        target.buffer.is_flag = is_condition(value) and not target.buffer.is_array
        self.assign(target, value)
        return target

    def named(self, value: Expression, variable: str) -> Expression:
        """The same value under this name, unless that would only copy an array or rename a number."""
        value = self.for_reuse(value)
        if not isinstance(value, Read) or not value.places.size:
            return value
        buffer, places = value.buffer, value.places.ravel()
        if buffer.content is None and len(places) < buffer.size and (np.diff(places) == 1).all():
            buffer.parts.append(Part(variable, int(places[0]), len(places)))
            value = self.copy(value) if len(places) == 1 else Read(buffer, value.places, buffer.parts[-1])
        if len(places) == value.buffer.size and not value.buffer.variable:
            value.buffer.variable = variable
        return value

    def stored(self, value: Expression) -> Read:
        return value if isinstance(value, Read) else self.copy(value)

    def for_reuse(self, value: Expression) -> Expression:
        """A form that is cheap to read many times."""
        operations = list(templates(value))
        unpacks_weights = all(read.buffer.content is not None for read in reads(value))
        plain = len(operations) <= FEW_OPERATIONS and not any(map(is_costly, operations))
        if not operations or unpacks_weights or (plain and np.prod(value.shape) > MOST_STORED):
            return value
        return self.copy(value)

    def detached(self, value: Expression) -> Expression:
        """A sliver of a large array is copied at once, so that the array need not be kept for it."""
        working = [read.buffer.size for read in reads(value) if read.buffer.content is None]
        largest = max(working, default=0)
        return self.copy(value) if largest > LARGE and SLIVER * np.prod(value.shape) < largest else value

    def move(self, value: Expression, move: Move) -> Expression:
        result = moved(value, move)
        if all(not read.places.size or strides(read.places) is not None for read in reads(result)):
            return result
        return moved(self.copy(value), move)

    def broadcast(self, value: Expression, shape: Shape) -> Expression:
        if np.prod(shape) > np.prod(value.shape):
            value = self.for_reuse(value)
        return moved(value, lambda array: np.broadcast_to(array, shape))

    def apply(self, template: str, *operands: Expression) -> Expression:
        shape = np.broadcast_shapes(*(operand.shape for operand in operands))
        short = [self.for_reuse(x) if len(list(templates(x))) >= MOST_IN_ONE_LINE else x for x in operands]
        return Apply(template, shape, tuple(self.broadcast(operand, shape) for operand in short))

    def fold(self, value: Expression, axis: int, template: str = SUM, initial: float = 0.0) -> Expression:
        """Along one axis, which is kept with length one."""
        if value.shape[axis] == 1:
            return value
        value = moved(value, lambda array: np.moveaxis(array, axis, -1))
        target = self.new(value.shape[:-1])
        self.statements.append(Loop(target, value, self.origin, template, initial))
        return moved(target, lambda array: np.expand_dims(array, axis))

    def product(self, left: Expression, right: Expression) -> Expression:
        """The matrix product. A factor that is the same along the summed axis is applied once, afterwards."""
        left = moved(left, lambda array: array[..., :, None, :])
        right = moved(right, lambda array: np.swapaxes(array, -1, -2)[..., None, :, :])
        right, scale = _without_scale(right)
        sums = self.fold(self.apply(PRODUCT, left, right), -1)
        return moved(sums if scale is None else self.apply(PRODUCT, sums, scale), lambda array: array[..., 0])

    def drop_unread(self) -> None:
        """Leave out the statements whose results nothing reads."""
        needed: set[Buffer] = set()
        kept = []
        for statement in reversed(self.statements):
            target = statement.target.buffer if isinstance(statement, Loop) else None
            if target is None or target.name or target in needed:
                needed.update(touched(statement))
                kept.append(statement)
        self.statements = kept[::-1]


def touched(statement: Statement) -> list[Buffer]:
    """What it writes, and then what it reads."""
    if isinstance(statement, Loop):
        return [statement.target.buffer, *(read.buffer for read in reads(statement.value))]
    return [read.buffer for read in reads(statement.flag)] if isinstance(statement, If) else []


def _fits_a_byte(values: Array) -> bool:
    return bool(((values == np.rint(values)) & (np.abs(values) < 128)).all())


def _without_scale(value: Expression) -> tuple[Expression, Expression | None]:
    if isinstance(value, Apply) and value.template == PRODUCT:
        rest, scale = value.operands
        if isinstance(scale, Read) and (scale.places == scale.places[..., :1]).all():
            return rest, moved(scale, lambda array: array[..., :1])
    return value, None
