"""Everything that a user can ask of an adaptation, whether by flags or from Python."""

import math
import os
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

from socft.errors import SocftError
from socft.logs import ReadOptions

LARGEST_SEED = 2**31 - 1


@dataclass(frozen=True)
class Labelling:
    """How logs become labelled runs."""

    options: ReadOptions = field(default_factory=ReadOptions)
    initial_soc: float | None = None
    checkups: Path | None = None

    @classmethod
    def of(
        cls,
        options: ReadOptions | None,
        capacity_Ah: float | None = None,
        initial_soc: float | None = None,
        checkups: str | os.PathLike[str] | None = None,
    ) -> Self:
        options = options or ReadOptions()
        if capacity_Ah is not None:
            options = replace(options, capacity_Ah=capacity_Ah)
        return cls(options, initial_soc, None if checkups is None else Path(checkups))

    def flags(self) -> Iterator[tuple[str, object]]:
        options = self.options
        yield "--capacity", options.capacity_Ah
        yield "--initial-soc", self.initial_soc
        yield "--checkups", self.checkups and self.checkups.name
        yield from (("--column", f"{signal}={choice}") for signal, choice in options.columns.items())
        yield "--temperature", options.temperature_C
        yield "--series", options.series if options.series > 1 else None
        yield "--parallel", options.parallel if options.parallel > 1 else None


@dataclass(frozen=True)
class Study:
    """How far `socft study` goes beyond the default comparison."""

    sizes: int
    seeds: int
    freezes: Sequence[str] | None = (
        None  # beside the model's own; by default, every preset that the network has
    )
    methods: Sequence[str] = ()  # architectures to train from scratch, or models to adapt

    def flags(self) -> Iterator[tuple[str, object]]:
        yield from (("--freeze", freeze) for freeze in self.freezes or ())
        yield from (("--method", Path(name).name if Path(name).exists() else name) for name in self.methods)
        yield from (("--sizes", self.sizes), ("--seeds", self.seeds))


@dataclass(frozen=True)
class Request:
    name: str | None = None
    labelling: Labelling = field(default_factory=Labelling)
    chemistry: str | None = None
    freeze: str = "auto"
    steps_factor: float = 1.0
    trials: int = 0
    compare: bool = True
    study: Study | None = None
    seed: int = 0
    device: str = "cpu"
    scheduler: str | None = None
    search_store: Path | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.seed <= LARGEST_SEED:
            raise SocftError(f"--seed must be from 0 to {LARGEST_SEED}, not {self.seed}.")
        if self.trials < 0:
            raise SocftError(f"--trials must be 0 or more, not {self.trials}.")
        if not 0 < self.steps_factor < math.inf:
            raise SocftError(f"--steps-factor must be a positive number, not {self.steps_factor:g}.")

    def command(self, base: str, task: str, cells: Sequence[str], tests: Sequence[str]) -> str:
        """The command that gives the same result. A card is shared, so it names no folder."""
        names_freeze = self.freeze != "auto" or (self.study and self.study.freezes is not None)
        flags = [
            *(("--cell", name) for name in cells),
            *(("--test", name) for name in tests),
            ("--task", None if task == "soc" else task),
            ("--base", base),
            *self.labelling.flags(),
            ("--chemistry", self.chemistry),
            ("--freeze", self.freeze if names_freeze else None),
            *(self.study.flags() if self.study else ()),
            ("--steps-factor", None if self.steps_factor == 1 else self.steps_factor),
            ("--trials", self.trials or None),
            ("--device", None if self.device == "cpu" else self.device),
            ("--seed", self.seed),
        ]
        verb = "study" if self.study else "adapt"
        return shlex.join(["socft", verb, *words(flags), *([] if self.compare else ["--no-compare"])])


def words(flags: Iterable[tuple[str, object]]) -> list[str]:
    return [word for flag, value in flags if value is not None for word in (flag, str(value))]
