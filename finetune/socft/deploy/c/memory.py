"""Where each value of a program lives, and what it is called there."""

import copy
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from socft.deploy.c.expressions import Buffer
from socft.deploy.c.naming import Names
from socft.deploy.c.program import Loop, Statement, touched
from socft.deploy.c.steps import Step

# Longer arrays take turns in one pool, since a BMS has little stack.
LONGEST_APART = 16


@dataclass
class Memory:
    """A value that is in none of these is an argument, or is local to its step."""

    tables: list[Buffer] = field(default_factory=list)
    fields: dict[Buffer, Step] = field(default_factory=dict)  # passed between steps, by the one that sets it
    pooled: dict[Buffer, int] = field(default_factory=dict)  # with its first place in the pool

    @property
    def pool_size(self) -> int:
        return max((start + buffer.size for buffer, start in self.pooled.items()), default=0)


def lay_out(statements: list[Statement], steps: list[Step], names: Names, prefix: str) -> Memory:
    """It also gives every buffer its C name."""
    step_of = {id(loop): step for step in steps for loop in step.loops}
    moments: dict[Buffer, list[int]] = defaultdict(list)
    for moment, statement in enumerate(statements):
        for buffer in touched(statement):
            if not buffer.name:
                moments[buffer].append(moment)
    _name_the_nameless(statements)
    memory, large, tables, fields = Memory(), {}, Names(prefix), Names(prefix)
    for buffer, when in moments.items():
        users = [step_of.get(id(statements[moment])) for moment in when]
        if buffer.content is not None:
            buffer.name = f"{prefix}_table_{tables.take(buffer.variable)}"
            memory.tables.append(buffer)
        elif buffer.size > LONGEST_APART:
            buffer.name, large[buffer] = names.take(buffer.variable), (when[0], when[-1])
        elif len(set(users)) > 1 and users[0]:
            buffer.name, memory.fields[buffer] = f"work->{fields.take(buffer.variable)}", users[0]
    for part in dict.fromkeys(part for step in steps for _, part in step.parts()):
        part.name = names.take(part.variable)
    for step in steps:
        local = copy.deepcopy(names)
        for target in (loop.target.buffer for loop in step.loops):
            target.name = target.name or local.take(target.variable)
    memory.pooled = _pooled(large)
    return memory


def _name_the_nameless(statements: list[Statement]) -> None:
    """Each is called after the result that it goes into."""
    results: dict[Buffer, str] = {}
    for loop in (statement for statement in reversed(statements) if isinstance(statement, Loop)):
        target, *sources = touched(loop)
        argument = target.name.replace(".", ">").rpartition(">")[2]
        result = results.get(target) or target.variable or argument or "is_due"
        target.variable = target.variable or result
        for source in _nameless(sources):
            kind = _kind(source, loop)
            results[source], source.variable = result, f"{result}_{kind}"


def _kind(source: Buffer, reader: Loop) -> str:
    if source.content is not None:
        return "weights" if reader.fold else "constants"
    return "test" if source.is_flag else "term"


def _nameless(buffers: Iterable[Buffer]) -> list[Buffer]:
    return [buffer for buffer in buffers if not buffer.variable and not buffer.name]


def _pooled(spans: dict[Buffer, tuple[int, int]]) -> dict[Buffer, int]:
    """Largest first, each at the lowest place that is free throughout its life."""
    starts: dict[Buffer, int] = {}
    for buffer in sorted(spans, key=lambda buffer: -buffer.size):
        (first, last), start = spans[buffer], 0
        for other in sorted(starts, key=starts.__getitem__):
            if spans[other][0] <= last and first <= spans[other][1] and starts[other] < start + buffer.size:
                start = max(start, starts[other] + other.size)
        starts[buffer] = start
    return starts
