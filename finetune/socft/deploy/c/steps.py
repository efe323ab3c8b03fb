"""Cuts a program into short steps, along the functions that it was traced from."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from socft.deploy.c.expressions import Buffer, Part, reads
from socft.deploy.c.program import Loop, Visit

# In lines of C. A shorter function stays inside its caller, and a longer one is cut.
SHORTEST, LONGEST = 8, 24


@dataclass(eq=False)
class Step:
    visit: Visit
    loops: list[Loop]
    is_whole: bool = True  # all that is left of its function, once the steps that it calls are taken out
    name: str = ""

    @property
    def wished_name(self) -> str:
        """Its function's. A piece of one adds the last of that function's variables that it sets."""
        named = [loop for loop in self.loops if loop.target.buffer.variable]
        own = [loop for loop in named if loop.origin.visits[-1:] == (self.visit,)] or named
        if self.is_whole or not own:
            return self.visit.name
        words = f"{self.visit.name}_{own[-1].target.buffer.variable}".split("_")
        return "_".join(dict.fromkeys(words))

    def parts(self) -> list[tuple[Buffer, Part]]:
        """The named stretches that it reads."""
        found = (read for loop in self.loops for read in reads(loop.value))
        return list(dict.fromkeys((read.buffer, read.part) for read in found if read.part))


def as_steps(loops: Sequence[Loop]) -> list[Step]:
    steps = list(_cut(loops, 0, Visit("step", "")))
    pieces = Counter(step.visit for step in steps)
    for step in steps:
        step.is_whole = pieces[step.visit] == 1
    return steps


def _cut(loops: Sequence[Loop], depth: int, visit: Visit) -> Iterator[Step]:
    """`loops` are all made within `visit`, whose callees are at `depth`."""
    own: list[Loop] = []
    for callee, group in groupby(loops, lambda loop: loop.origin.visits[depth : depth + 1]):
        called = list(group)
        if callee and (depth == 0 or _lines(called) >= SHORTEST):
            yield from _even_pieces(own, visit)
            yield from _cut(called, depth + 1, callee[0])
            own = []
        else:
            own += called
    yield from _even_pieces(own, visit)


def _even_pieces(loops: list[Loop], visit: Visit) -> Iterator[Step]:
    """The parts of one array, and a result with its nameless terms, stay together where they fit."""
    if not loops:
        return
    aim = _lines(loops) / -(-_lines(loops) // LONGEST)
    piece: list[Loop] = []
    for place, loop in enumerate(loops):
        piece.append(loop)
        target, rest = loop.target.buffer, loops[place + 1 :]
        is_complete = rest and rest[0].target.buffer is not target and target.variable
        if not rest or (
            _lines(piece) >= (aim if is_complete else 1.3 * LONGEST) and _lines(rest) >= SHORTEST
        ):
            yield Step(visit, piece)
            piece = []


def _lines(loops: Sequence[Loop]) -> int:
    return sum(1 + 2 * sum(size > 1 for size in loop.value.shape) + 2 * bool(loop.fold) for loop in loops)
