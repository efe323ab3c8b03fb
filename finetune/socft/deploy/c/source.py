"""A `Program` as C text: its tables, its working memory and its steps, with its operations counted."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from socft.deploy.c.expressions import Buffer, Part, is_costly, number, templates
from socft.deploy.c.memory import Memory, lay_out
from socft.deploy.c.naming import WIDTH, Names, comment
from socft.deploy.c.program import Else, If, Loop, Program, Statement, touched
from socft.deploy.c.statements import can_share_loop, condition_text, indented, loop_lines
from socft.deploy.c.steps import Step, as_steps

MOST_CALLS = 24  # in one function


@dataclass(frozen=True)
class Source:
    table_declarations: str
    tables: str
    work_fields: str
    steps: str  # functions of `work`, of which the last, `advance`, calls the others
    state_parts: list[Part]
    table_bytes: int
    work_bytes: int
    # "operations", and the "library calls" among them: for every sample, and more when the branch is taken.
    usual: Counter[str]
    rare: Counter[str]


def as_source(program: Program, prefix: str) -> Source:
    """`prefix` starts the names that other files could see."""
    statements, names = program.statements, Names(prefix)
    # Stretches of loops, with the statements of the branch between them.
    parts = [list(part) for _, part in groupby(statements, lambda statement: isinstance(statement, Loop))]
    stages = [as_steps([each for each in part if isinstance(each, Loop)]) for part in parts]
    steps = [step for stage in stages for step in stage]
    for step in steps:
        step.name = names.take(step.wished_name)
    memory = lay_out(statements, steps, names, prefix)
    firsts = {step.visit: step for step in reversed(steps)}
    functions = [line for step in steps for line in _function(step, memory, firsts[step.visit] is step)]
    return Source(
        "\n".join(f"extern {_table_head(table)};" for table in memory.tables),
        "\n".join(map(_table, memory.tables)),
        "\n".join(indented(_fields(memory), 1)),
        "\n".join(indented([*functions, *_callers(parts, stages, names)])),
        _state_parts(statements),
        sum(table.content.nbytes for table in memory.tables if table.content is not None),
        4 * (memory.pool_size + sum(buffer.size for buffer in memory.fields)),
        *_counts(statements),
    )


def _state_parts(statements: list[Statement]) -> list[Part]:
    """The named stretches of the state that lie in no other, but for those that hold most of it."""
    buffers = (buffer for statement in statements for buffer in touched(statement))
    state = next((buffer for buffer in buffers if buffer.variable == "state" and buffer.parts), Buffer(0))
    found: list[Part] = []
    for part in sorted(state.parts, key=lambda part: (part.start, -part.size)):
        if 2 * part.size < state.size and (not found or part.start >= found[-1].start + found[-1].size):
            found.append(part)
    return found


def _short_name(buffer: Buffer) -> str:
    return buffer.name.rpartition(">")[2]


def _declared(buffer: Buffer) -> str:
    size = f"[{buffer.size}]" if buffer.is_array else ""
    return f"{'bool' if buffer.is_flag else 'float'} {_short_name(buffer)}{size}"


def _fields(memory: Memory) -> Iterator[str]:
    """Numbers come before arrays, where a processor reaches them with a short offset."""
    for buffer in sorted(memory.fields, key=lambda buffer: (buffer.is_array, not buffer.is_flag)):
        yield f"{_declared(buffer)}; /* from {memory.fields[buffer].name} */"
    if memory.pooled:
        yield from ("", "/* The long arrays take turns here. Each step names those that it uses. */")
        yield f"float pool[{memory.pool_size}];"


def _results(step: Step, memory: Memory) -> list[str]:
    targets = list(dict.fromkeys(loop.target.buffer for loop in step.loops))
    passed_on = [buffer for buffer in targets if buffer in memory.fields or buffer in memory.pooled]
    return [_short_name(buffer) for buffer in passed_on or targets]


def _function(step: Step, memory: Memory, is_first: bool) -> Iterator[str]:
    purpose = step.visit.purpose if is_first else f"Carries on with {step.visit.name}."
    yield from comment(f"{purpose} Gives {', '.join(_results(step, memory))}.")
    yield from (f"static void {step.name}(workspace *work)", "{")
    written = {loop.target.buffer for loop in step.loops}
    local = {x for x in written if ">" not in x.name and x not in memory.pooled}
    for buffer in dict.fromkeys(buffer for loop in step.loops for buffer in touched(loop)):
        if buffer in memory.pooled:
            kind, start = "float" if buffer in written else "const float", memory.pooled[buffer]
            yield f"{kind} *const {buffer.name} = &work->pool[{start}]; /* [{buffer.size}] */"
        elif buffer in local and buffer.is_array:
            yield f"{_declared(buffer)};"
    for buffer, part in step.parts():
        yield f"const float *const {part.name} = &{buffer.name}[{part.start}]; /* [{part.size}] */"
    yield from (*_body(step.loops, local), "}", "")


def _body(loops: list[Loop], local: set[Buffer]) -> list[str]:
    lines: list[str] = []
    said, sharing = "", list[Loop]()
    for loop in loops:
        target, text = loop.target.buffer, loop.origin.comment
        is_new = target in local and not target.is_array
        own = loop_lines(loop, f"const {'bool' if target.is_flag else 'float'} " if is_new else "")
        if can_share_loop(sharing, loop):
            lines, own, sharing = lines[:-1], own[1:], [*sharing, loop]
        else:
            sharing = [loop]
        lines += [*(comment(text, indent=8) if text != said else []), *own]
        said = text or said
    return lines


def _callers(parts: list[list[Statement]], stages: list[list[Step]], names: Names) -> Iterator[str]:
    """`advance`, after a function for each stage of it."""
    titles = [("take_sample", "The work that every sample needs.")]
    if len(parts) > 1:
        titles += [
            ("run_network", "The work that is due only now and then, and takes most of the time."),
            ("skip_network", "In its place, at the other samples."),
            ("give_estimate", "What follows either of them."),
        ]
    body: list[str] = []
    for part, stage in zip(parts, stages, strict=True):
        if not stage:
            body += map(_control, part)
            continue
        title, purpose = titles.pop(0)
        count = -(-len(stage) // MOST_CALLS)
        for piece in np.array_split(np.arange(len(stage)), count):
            name = names.take(title)
            yield from (*comment(purpose), f"static void {name}(workspace *work)", "{")
            yield from (*(f"{stage[place].name}(work);" for place in piece), "}", "")
            body.append(f"{name}(work);")
    yield from ("static void advance(workspace *work)", "{", *body, "}")


def _control(statement: Statement) -> str:
    if isinstance(statement, If):
        return f"if ({condition_text(statement.flag)}) {{"
    return "} else {" if isinstance(statement, Else) else "}"


def _table_head(table: Buffer) -> str:
    assert table.content is not None
    return f"const {'int8_t' if table.content.dtype == np.int8 else 'float'} {table.name}[{table.size}]"


def _table(table: Buffer) -> str:
    assert table.content is not None
    values = ", ".join(map(str if table.content.dtype == np.int8 else number, table.content))
    lines = textwrap.wrap(
        values, WIDTH, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False
    )
    return "\n".join([f"{_table_head(table)} = {{", *lines, "};"])


def _counts(statements: list[Statement]) -> tuple[Counter[str], Counter[str]]:
    usual: Counter[str] = Counter()
    rare: Counter[str] = Counter()
    tally = usual
    for statement in statements:
        if not isinstance(statement, Loop):
            tally = rare if isinstance(statement, If) else usual
            continue
        each = [*templates(statement.value), *filter(None, [statement.fold])]
        elements = int(np.prod(statement.value.shape))
        tally["operations"] += elements * len(each)
        tally["library calls"] += elements * sum(map(is_costly, each))
    return usual, rare
