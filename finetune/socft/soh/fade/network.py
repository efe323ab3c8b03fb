"""The `fade` network, as training, streaming and export see it."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from socft.learning.network import Batch, Sampler, Stage
from socft.logs.run import Run
from socft.soh.charges import LEAST_POINTS
from socft.soh.fade.episodes import Episodes, episodes
from socft.soh.fade.layers import Known, Reader
from socft.soh.fade.stream import Charge, Climb, climbed, followed
from socft.soh.fade.tables import LIFTS_V, Checkups, tables
from socft.soh.networks.charge_reader import ChargeReader, as_tensor, published
from socft.soh.sweeps import Ladder

MOST_SUMMARISED_CHARGES = 900
LEAST_CELLS_TO_TUNE = 4
WINDOWS_PER_TYPE = 2
ERROR_WEIGHT = 20.0
ASKED = ("charge", "seen", "load", "conditions")
SCALARS = (len(Charge._fields), len(Climb._fields), 3)


class Fade(ChargeReader):
    """Adapting replaces the tables of the cell type, and with enough cells tunes the layers."""

    batch_size = 48
    learning_rate = 3e-3
    adapt_learning_rate = 5e-4
    adapt_steps = 60
    check_every = 20
    size_choices: ClassVar[dict[str, tuple[int, ...]]] = {"width": (24, 32, 40), "anchors": (16, 24, 32)}

    ladder_V: Tensor
    facts: Tensor

    def __init__(self, points: int = 64, anchors: int = 24, width: int = 40) -> None:
        super().__init__(points=points, anchors=anchors, width=width)
        self.reader = Reader(width)
        self.register_buffer("ladder_V", torch.linspace(3.4, 4.2, points))
        shapes = dict.fromkeys(("curves", "support", "loads"), (anchors, points - 1))
        shapes |= {"places": (anchors, 3), "cells": (anchors, anchors), "lifted": (len(LIFTS_V), points - 1)}
        for name, shape in shapes.items():
            self.register_buffer(name, torch.full(shape, 1 / anchors))
        self.register_buffer("facts", torch.tensor([1.0, 1.0, 1.0, 0.1]))

    @property
    def grid(self) -> Ladder:
        *_, c_rate, polarisation_V = self.facts.tolist()
        return Ladder(self.ladder_V.double().numpy(), polarisation_V / c_rate, c_rate)

    def groups(self) -> dict[str, list[nn.Parameter]]:
        reader = self.reader
        parts = {
            "features": (reader.window, reader.guide, reader.curve),
            "body": (reader.body, reader.kernel),
            "head": (reader.opinion, reader.verdict),
        }
        return {
            name: [each for part in layers for each in part.parameters()] for name, layers in parts.items()
        }

    def sampler(self, runs: Iterable[Run], batch_size: int, *, learn: bool = False) -> Sampler:
        runs = list(runs)
        if learn:
            self._take_tables(list(dict.fromkeys(runs)))
        return draws(episodes(runs, len(self.ladder_V), np.random.default_rng(len(runs))), batch_size)

    def begin_adaptation(self, runs: Sequence[Run], rng: np.random.Generator) -> Sampler:
        self._take_tables(runs)
        # A plan with no stage never draws, so the episodes wait for the first batch.
        waiting = cache(lambda: draws(episodes(runs, len(self.ladder_V), rng), self.batch_size))
        return lambda step_rng: waiting()(step_rng)

    def plan(self, runs: Sequence[Run]) -> list[Stage]:
        """A few cells cannot show how siblings differ, and tuning on them unlearns what pretraining knew."""
        return super().plan(runs) if len({run.cell for run in runs}) >= LEAST_CELLS_TO_TUNE else []

    def _take_tables(self, runs: Sequence[Run]) -> None:
        found = Checkups.of(runs[:: 1 + len(runs) // MOST_SUMMARISED_CHARGES], len(self.ladder_V))
        for name, table in tables(*found, self.sizes["anchors"]).items():
            setattr(self, name, as_tensor(table))

    def loss(self, batch: Batch) -> Tensor:
        """A likelihood, so that hard windows do not drown the easy ones."""
        losses = []
        for kind in sorted({name.partition(".")[0] for name in batch}):
            known = Known(*(batch[f"{kind}.{name}"] for name in Known._fields))
            value, spread = self.reader(known, *(batch[f"{kind}.{name}"] for name in ASKED))
            error = (value - batch[f"{kind}.soh"]).abs()
            # The plain error keeps the hard windows from being given up.
            likelihood = 2**0.5 * error / spread + (100 * spread).log()
            losses.append((likelihood + ERROR_WEIGHT * error).mean())
        return torch.stack(losses).mean()

    def read(self, charge: Tensor, seen: Tensor, load: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor]:
        """SOH and its spread, from [windows] of `Readings`, whose charge is zero where not `seen`."""
        known = Known(*(getattr(self, name)[None] for name in Known._fields))
        value, spread = self.reader(known, charge[None], seen[None], load[None], conditions[None])
        return value[0], spread[0]

    @property
    def state_size(self) -> int:
        return sum(SCALARS) + 2 * len(self.ladder_V)

    def step(self, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """It finds the charges itself and holds its estimate between them. Zero spread means none yet."""
        voltage_V, c_rate, temperature_C = signals.split(1, 1)
        was, below, held, charge, load = state.split([*SCALARS, *[len(self.ladder_V)] * 2], 1)
        now, events = followed(Charge(*was.split(1, 1)), step_s[:, None], voltage_V, c_rate)
        own_load = c_rate / self.facts[2:3] - 1
        aligned_V = voltage_V - self.facts[3:] * own_load
        climb, crossed, charged = climbed(
            Climb(*below.split(1, 1)), events, self.ladder_V, aligned_V, now.charged, temperature_C
        )
        charge, load = torch.where(crossed > 0, charged, charge), torch.where(crossed > 0, own_load, load)
        seen = ((self.ladder_V > climb.start_V) & (self.ladder_V <= climb.peak_V)).float()
        points = seen.sum(1, keepdim=True)
        is_due = ((crossed.sum(1, keepdim=True) > 0) | events.comes_to_rest) & (points >= LEAST_POINTS)
        conditions = torch.cat(
            [climb.warmth / points.clamp(min=1), now.before_V, now.after_V, now.charged], 1
        )
        held = torch.cat([held[:, :2], torch.where(events.begins, 0.0, held[:, 2:])], 1)
        fresh = torch.stack(self.read(charge * seen, seen, load * seen, conditions), 1)
        held = torch.where(is_due, published(held, fresh, now.charged), held)
        return held[:, 0], held[:, 1], torch.cat([*now, *climb, held, charge, load], 1)


def draws(kinds: Sequence[Episodes], batch_size: int) -> Sampler:
    """A batch holds this many windows of each kind."""
    types = max(1, batch_size // WINDOWS_PER_TYPE)

    def draw(rng: np.random.Generator) -> Batch:
        return {
            f"{number}.{name}": as_tensor(part)
            for number, kind in enumerate(kinds)
            for name, part in kind.draw(rng, types, WINDOWS_PER_TYPE).items()
        }

    return draw
