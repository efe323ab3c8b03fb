"""The ways of getting an estimator from training runs. Each is plain data, so a worker can be sent one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from socft.config import Config
from socft.evaluation.scoring import AnyEstimator
from socft.logs.run import Run
from socft.tasks.base import Estimator
from socft.training.adaptation import Fitted, Settings, adapt_network, train_from_scratch
from socft.weights import from_weights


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
    config: Config
    weights: bytes = field(repr=False)
    settings: Settings
    draft: bool = False

    def train(self, runs: Sequence[Run], seed: int) -> Trained:
        base = from_weights(self.config, self.weights)
        fitted = adapt_network(base, runs, self.settings, seed, draft=self.draft)
        return Trained(fitted.network.estimate, fitted)


@dataclass(frozen=True, eq=False)
class Unadapted(Method):
    config: Config
    weights: bytes = field(repr=False)

    def train(self, runs: Sequence[Run], seed: int) -> Trained:
        return Trained(from_weights(self.config, self.weights).estimate)


@dataclass(frozen=True, eq=False)
class FromScratch(Method):
    architecture: str
    sizes: Mapping[str, Any]
    settings: Settings

    def train(self, runs: Sequence[Run], seed: int) -> Trained:
        fitted = train_from_scratch(self.architecture, self.sizes, runs, self.settings, seed)
        return Trained(fitted.network.estimate, fitted)


@dataclass(frozen=True, eq=False)
class Classical(Method):
    """One of the task's controls."""

    fit: Callable[[Sequence[Run]], Estimator]

    def train(self, runs: Sequence[Run], seed: int) -> Trained:
        return Trained(self.fit(runs))
