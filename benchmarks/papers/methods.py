"""The ways to fit an estimator. Each has an identity, made of all that decides the fit, to cache it by."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import safetensors.torch
import torch
from benchmarks.papers.runs import Library, Runs

import socft
from socft import registry
from socft.learning.fitting import Settings, adapt_network
from socft.learning.loop import Trainer
from socft.learning.network import Network, Stage
from socft.learning.task import Estimator
from socft.registry import task_named, train_from_scratch, validation_error
from socft.store.folder import sha256
from socft.support.cache import cache_folder, fingerprint, whole_file

SEED = 0
CHECKS = 4


class Method:
    def identity(self, library: Library) -> list[Any]:
        """Its settings, with runs and shipped models replaced by the hashes of their content."""
        return [type(self).__name__, *(_identity(value, library) for value in vars(self).values())]

    def network(self, library: Library) -> Network:
        raise NotImplementedError

    def fit(self, library: Library) -> Estimator:
        network = self.network(library)
        return lambda run: network.estimate(run).value


def _identity(value: Any, library: Library) -> Any:
    if isinstance(value, Runs):
        return library.hashes(value)
    return value.identity(library) if isinstance(value, Method) else value


@dataclass(frozen=True)
class Shipped(Method):
    name: str

    def identity(self, library: Library) -> list[Any]:
        return [sha256(socft.load(self.name).weights)]

    def network(self, library: Library) -> Network:
        return socft.load(self.name).network


@dataclass(frozen=True)
class Default(Method):
    """What `socft adapt` fits when it is given no option but the base."""

    base: Shipped
    train: Runs

    def network(self, library: Library) -> Network:
        return adapt_network(self.base.network(library), library[self.train], Settings(), SEED).network


@dataclass(frozen=True)
class Published(Method):
    """A published network, trained for a fixed number of steps from scratch or by its own transfer plan."""

    architecture: str
    steps: int
    train: Runs
    validation: Runs | None = None  # where the paper has one, it chooses among the checkpoints
    start: Method | None = None
    augment: str = "none"

    def network(self, library: Library) -> Network:
        stored = cache_folder("papers") / f"{fingerprint(self.identity(library))[:24]}.safetensors"
        torch.manual_seed(SEED)
        network = registry.build(self.architecture, augment=self.augment)
        if self.start:
            network = copy.deepcopy(self.start.network(library))
        if not stored.exists():
            with whole_file(stored) as draft:
                safetensors.torch.save_file(self._trained(network, library), draft)
        network.load_state_dict(safetensors.torch.load_file(stored))
        return network.eval()

    def _trained(self, network: Network, library: Library) -> dict[str, torch.Tensor]:
        runs = library[self.train]
        stage = Stage(tuple(network.groups()), self.steps, network.learning_rate)
        if self.start:
            stage = replace(network.plan(runs)[0], steps=self.steps)
        trainer = Trainer(
            network, network.sampler(runs, network.batch_size, learn=not self.start), stage, SEED
        )
        best, weights = math.inf, network.state_dict()
        for _ in range(CHECKS):
            trainer.advance(math.ceil(self.steps / CHECKS))
            error = validation_error(network, library[self.validation]) if self.validation else 0.0
            if error <= best:
                best, weights = error, copy.deepcopy(network.state_dict())
        return weights


@dataclass(frozen=True)
class UntilStale(Method):
    """The `scratch` control of `socft adapt` and `socft study`."""

    architecture: str
    train: Runs

    def network(self, library: Library) -> Network:
        return train_from_scratch(self.architecture, {}, library[self.train], Settings(), SEED).network


@dataclass(frozen=True)
class Filter(Method):
    control: str
    train: Runs

    def fit(self, library: Library) -> Estimator:
        return task_named("soc").controls()[self.control].fit(library[self.train])
