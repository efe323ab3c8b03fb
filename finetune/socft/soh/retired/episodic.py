"""SOH networks that read a charge against tables of its cell type, and that train on episodes."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import ClassVar

import numpy as np
from torch import Tensor

from socft.learning.network import Batch, Sampler, Stage
from socft.logs.run import Array, Run
from socft.soh.networks.charge_reader import as_tensor
from socft.soh.networks.step_reader import StepReader, steady_parts
from socft.soh.retired.episodes import Episode, episodes
from socft.soh.steps import Curves, Grid

MOST_SUMMARISED_CHARGES = 2000
LEAST_CELLS_TO_TUNE = 4


class EpisodicReader(StepReader):
    """Adapting replaces the tables, and with enough cells tunes how siblings differ from them."""

    windows_per_episode: ClassVar[int]

    def summarise(self, curves: Curves) -> dict[str, Array]:
        """The tables of a cell type, by the names of their buffers."""
        raise NotImplementedError

    def sampler(self, runs: Iterable[Run], batch_size: int, *, learn: bool = False) -> Sampler:
        runs = steady_parts(runs)
        if learn:
            self._take_tables(list(dict.fromkeys(runs)))
        return self._draws(self._episodes(runs, np.random.default_rng(len(runs))), batch_size)

    def begin_adaptation(self, runs: Sequence[Run], rng: np.random.Generator) -> Sampler:
        runs = steady_parts(runs)
        self._take_tables(runs)
        # A plan with no stage never draws, so the episodes wait for the first batch.
        draws = cache(lambda: self._draws(self._episodes(runs, rng), self.batch_size))
        return lambda step_rng: draws()(step_rng)

    def plan(self, runs: Sequence[Run]) -> list[Stage]:
        """A few cells cannot show how siblings differ, and tuning on them unlearns what pretraining knew."""
        if len({run.cell for run in runs}) < LEAST_CELLS_TO_TUNE:
            return []
        return [Stage(tuple(self.groups()), self.adapt_steps, self.adapt_learning_rate)]

    def _take_tables(self, runs: Sequence[Run]) -> None:
        runs = runs[:: 1 + len(runs) // MOST_SUMMARISED_CHARGES]
        self.take_grid(Grid.fit(runs, len(self.grid_V)))
        for name, table in self.summarise(self.grid.read(runs)).items():
            setattr(self, name, as_tensor(table))
        self.train(self.training)

    def _episodes(self, runs: Sequence[Run], rng: np.random.Generator) -> list[Episode]:
        return episodes(runs, len(self.grid_V), self.summarise, rng)

    def _draws(self, drawn: Sequence[Episode], batch_size: int) -> Sampler:
        # A user's cells give few episodes, and more windows of each cost less than drawing them again.
        count = max(1, min(batch_size // self.windows_per_episode, len(drawn) // 3))

        def draw(rng: np.random.Generator) -> Batch:
            chosen = rng.integers(len(drawn), size=count)
            parts = [drawn[number].draw(rng, batch_size // count) for number in chosen]
            return {name: as_tensor([part[name] for part in parts]) for name in parts[0]}

        return draw


def laplace_loss(value: Tensor, spread: Tensor, soh: Tensor) -> Tensor:
    """A likelihood, so that hard windows do not drown the easy ones."""
    return (2**0.5 * (value - soh).abs() / spread + (100 * spread).log()).mean()
