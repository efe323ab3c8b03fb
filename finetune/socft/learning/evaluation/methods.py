"""The ways of getting an estimator from training runs. Each is plain data, so a worker can be sent one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from socft.learning.evaluation.scoring import AnyEstimator
from socft.learning.fitting import Fitted, Maker, Settings, adapt_network, fit_from_scratch
from socft.learning.task import Estimator, Task
from socft.logs.run import Run


class Trained(NamedTuple):
    estimator: AnyEstimator
    fitted: Fitted | None = None


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    description: str

    def train(self, runs: Sequence[Run], seed: int) -> Trained:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Adapted(Method):
    base: Maker = field(repr=False)
    settings: Settings
    draft: bool = False

    def train(self, runs: Sequence[Run], seed: int) -> Trained:
        fitted = adapt_network(self.base(), runs, self.settings, seed, draft=self.draft)
        return Trained(fitted.network.estimate, fitted)


@dataclass(frozen=True, eq=False)
class Unadapted(Method):
    base: Maker = field(repr=False)

    def train(self, runs: Sequence[Run], seed: int) -> Trained:
        return Trained(self.base().estimate)


@dataclass(frozen=True, eq=False)
class FromScratch(Method):
    new: Maker
    task: Task
    settings: Settings

    def train(self, runs: Sequence[Run], seed: int) -> Trained:
        fitted = fit_from_scratch(self.new, self.task, runs, self.settings, seed)
        return Trained(fitted.network.estimate, fitted)


@dataclass(frozen=True, eq=False)
class Classical(Method):
    """One of the task's controls."""

    fit: Callable[[Sequence[Run]], Estimator]

    def train(self, runs: Sequence[Run], seed: int) -> Trained:
        return Trained(self.fit(runs))
