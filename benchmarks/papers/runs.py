"""Named selections of measured and simulated runs."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from socft.errors import SocftError
from socft.learning.search import run_hash
from socft.logs.public import public_runs
from socft.logs.run import Run
from socft.physics.dfn.corpus import simulate
from socft.physics.dfn.protocols import Conditions, Plan
from socft.physics.loads.routes import read_route

SIMULATED = ("doyle", "kokam")
DRIVES = ("nedc", "wltc", "us06", "hwfet", "nycc", "udds")


@dataclass(frozen=True)
class Runs:
    """The runs of a cell whose names match. With `share`, a seeded random part of them."""

    cell: str
    pattern: str
    share: float = 1.0


@dataclass(eq=False)
class Library:
    data: Path
    _cells: dict[str, list[Run]] = field(default_factory=dict)
    _hashes: dict[Runs, list[str]] = field(default_factory=dict)

    def __getitem__(self, wanted: Runs) -> list[Run]:
        if wanted.cell not in self._cells:
            self._cells[wanted.cell] = self._read(wanted.cell)
        runs = [run for run in self._cells[wanted.cell] if re.fullmatch(wanted.pattern, run.name)]
        if not runs:
            raise SocftError(f"{wanted.cell} has no run named like {wanted.pattern}. Check --data.")
        kept = np.random.default_rng(0).permutation(len(runs))[: round(wanted.share * len(runs))]
        return [runs[index] for index in sorted(kept)]

    def hashes(self, wanted: Runs) -> list[str]:
        if wanted not in self._hashes:
            self._hashes[wanted] = [run_hash(run) for run in self[wanted]]
        return self._hashes[wanted]

    def _read(self, cell: str) -> list[Run]:
        if cell in SIMULATED:
            routes = [read_route(self.data / "drive-cycles" / f"{name}.csv") for name in DRIVES]
            corpus = simulate(cell, Plan(("designed", "hppc", *routes), Conditions(knot_s=10)))
            if corpus.failures:
                raise SocftError(f"These runs of {cell} could not be solved: {', '.join(corpus.failures)}.")
            return list(corpus.runs())
        return list(public_runs(self.data / "soc" / cell, kinds=("drive", "hppc")).runs)
