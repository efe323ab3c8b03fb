"""Builds a baseline from a recipe."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import torch

from socft import registry
from socft.api.model import Model, load
from socft.api.pretraining.held_out import assessed
from socft.api.pretraining.recipe import Recipe, shipped_recipes
from socft.api.pretraining.sources import Context, Source, open_sources, training_runs
from socft.errors import ModelError, SocftError
from socft.learning import checkpoint
from socft.learning.devices import check_device
from socft.learning.evaluation.validity import SIGNALS, valid_range
from socft.learning.loop import Trainer
from socft.learning.network import Network, Stage
from socft.logs.run import Run
from socft.registry import task_named
from socft.store.config import Config
from socft.store.folder import sha256
from socft.support.cache import cache_folder, fingerprint
from socft.support.progress import note, progress
from socft.support.toml_files import suggestion
from socft.support.version import VERSION
from socft_cards.record import DataSource, Evaluation, Parent, Search, TrainedStage, ValidRange

CHECKPOINTS = 40


@dataclass(frozen=True)
class Resources:
    """Where the measured sets are, and what does the work."""

    data: Path | None = None
    device: str = "cpu"
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_device(self.device)

    def sources(self, recipe: Recipe, task: str) -> list[Source]:
        return open_sources(recipe, Context(recipe.seed, task, self.data, self.scheduler))


@dataclass
class Tally:
    """What is known of the training runs once they have streamed past."""

    ranges: list[ValidRange] = field(default_factory=list)
    digest: "hashlib._Hash" = field(default_factory=hashlib.sha256)

    def watch(self, runs: Iterator[Run]) -> Iterator[Run]:
        for run in runs:
            self.ranges.append(valid_range([run]))
            self.digest.update(f"{run.name} {len(run)} {run.voltage_V.sum()} {run.current_A.sum()}".encode())
            yield run
        if not self.ranges:
            raise SocftError("The recipe's sources hold no training run. Check their options.")

    def valid_range(self) -> ValidRange:
        ends = {signal: [end for each in self.ranges for end in getattr(each, signal)] for signal in SIGNALS}
        return ValidRange(**{signal: (min(values), max(values)) for signal, values in ends.items()})


def pretrain(
    recipe: Recipe, out: Path, resources: Resources, *, search: Search | None = None, restart: bool = False
) -> Model:
    """Train, evaluate and write the baseline to `out`. The same call resumes one that was interrupted."""
    network = starting_network(recipe)
    parent = load(recipe.start_from) if recipe.start_from else None
    sources, tally = resources.sources(recipe, network.task), Tally()
    if not any(next(iter(source.held_out()), None) is not None for source in sources):
        raise SocftError(f"{recipe.name}: no source holds out a run, so the model could not be calibrated.")
    note("Preparing the training runs.")
    trainer = make_trainer(recipe, network, tally.watch(training_runs(sources)), resources.device)
    if parent is not None:
        tally.ranges.append(parent.config.valid_range)
    config = Config(
        task=network.task,
        architecture=recipe.architecture,
        sizes=network.sizes,
        parent=_lineage(parent),
        valid_range=tally.valid_range(),
    )
    saved = _checkpoint_path(recipe, config, tally)
    _train(trainer, saved, restart)
    record = _record(recipe, config, trainer, _credits(sources, parent), search)
    model = _finish(network, config, record, sources, out)
    saved.unlink(missing_ok=True)
    return model


def rescore(recipe: Recipe, folder: Path, resources: Resources) -> Model:
    """Keep a baseline's weights, and write its interval, evaluation, ONNX and card again."""
    old = load(folder)
    if (old.evaluation.name, old.evaluation.seed) != (recipe.name, recipe.seed):
        raise ModelError(
            f"{folder} was trained as {old.evaluation.name} with seed {old.evaluation.seed}, so it may "
            f"have seen the held-out runs of {recipe.name} with seed {recipe.seed}. Pass its own recipe."
        )
    sources = resources.sources(recipe, old.config.task)
    trained_on = {(credit.name, credit.sha256) for credit in old.evaluation.data}
    for credit in _credits(sources, None):
        if (credit.name, credit.sha256) not in trained_on:
            raise ModelError(f"{folder} was not trained on '{credit.name}' as it is now. Pretrain it again.")
    wording = {"summary": recipe.summary, "limits": recipe.limits, "chemistry": recipe.chemistry}
    record = old.evaluation.model_copy(update=wording)
    return _finish(old.network, old.config, record, sources, folder)


def starting_network(recipe: Recipe) -> Network:
    """The recipe's network before its first step: seeded random weights, or those of `start_from`."""
    torch.manual_seed(recipe.seed)
    if recipe.start_from is None:
        try:
            return registry.build(recipe.architecture, **recipe.sizes)
        except (TypeError, ValueError, RuntimeError) as error:
            raise SocftError(
                f"{recipe.name}: [sizes] does not suit {recipe.architecture}: {error}."
            ) from error
    parent = load(recipe.start_from)
    if (
        parent.config.architecture != recipe.architecture
        or recipe.sizes.items() - parent.config.sizes.items()
    ):
        raise SocftError(
            f"{recipe.name}: {recipe.start_from} is a {parent.config.architecture} of sizes "
            f"{parent.config.sizes}. Give that architecture, and leave out [sizes]."
        )
    return parent.network


def make_trainer(recipe: Recipe, network: Network, runs: Iterator[Run], device: str) -> Trainer:
    groups = list(network.groups())
    for name in set(recipe.groups) - set(groups):
        raise SocftError(f"{recipe.name}: there is no layer group '{name}'. {suggestion(name, groups)}")
    learn = recipe.start_from is None or recipe.relearn
    draw = network.sampler(runs, recipe.batch_size or network.batch_size, learn=learn)
    stage = Stage(tuple(recipe.groups or groups), recipe.steps, recipe.learning_rate or network.learning_rate)
    return Trainer(network, draw, stage, recipe.seed, device, recipe.optimiser)


def _checkpoint_path(recipe: Recipe, config: Config, tally: Tally) -> Path:
    """Named for all that decides the weights, so that no other training can resume from it."""
    settings = recipe.model_dump(mode="json", exclude={"summary", "limits", "chemistry"})
    versions = (checkpoint.FORMAT_VERSION, VERSION)
    name = fingerprint(versions, settings, config.model_dump(mode="json"), tally.digest.hexdigest())
    return cache_folder("checkpoints") / f"{name[:24]}.safetensors"


def _train(trainer: Trainer, saved: Path, restart: bool) -> None:
    steps = trainer.stage.steps
    if saved.exists() and not restart:
        checkpoint.restore_checkpoint(trainer, saved)
        note(f"Resuming after step {trainer.steps_done} of {steps}. Pass --restart to train afresh.")
    stride, losses = max(50, math.ceil(steps / CHECKPOINTS)), []
    stretches = math.ceil((steps - trainer.steps_done) / stride)
    with progress(f"Training, in stretches of {stride} steps", stretches) as advance:
        for _ in range(stretches):
            losses.append(trainer.advance(stride))
            checkpoint.save_checkpoint(trainer, saved)
            advance()
    if losses:
        note(f"The training loss went from {losses[0]:.4g} to {losses[-1]:.4g}.")


def _lineage(parent: Model | None) -> Parent | None:
    if parent is None:
        return None
    return Parent(name=parent.name, revision=parent.revision, weights_sha256=sha256(parent.weights))


def _credits(sources: Sequence[Source], parent: Model | None) -> list[DataSource]:
    """A parent's data is in the weights too."""
    inherited = parent.evaluation.data if parent else []
    own = [credit for source in sources for credit in source.credits]
    return list({(credit.name, credit.sha256): credit for credit in [*inherited, *own]}.values())


def _record(
    recipe: Recipe, config: Config, trainer: Trainer, data: list[DataSource], search: Search | None
) -> Evaluation:
    task, stage = task_named(config.task), trainer.stage
    trained = TrainedStage(
        groups=list(stage.groups),
        parameters=sum(parameter.numel() for parameter in trainer.parameters),
        steps=stage.steps,
        learning_rate=stage.learning_rate,
    )
    command = f"socft pretrain {recipe.name}" + ("" if recipe.name in shipped_recipes() else ".toml")
    command += "" if all(source.simulated for source in data) else " --data FOLDER"
    return Evaluation(
        **recipe.model_dump(include={"name", "summary", "chemistry", "limits", "seed", "architecture"}),
        socft_version=VERSION,
        task=task.name,
        unit=task.unit,
        parameters=sum(parameter.numel() for parameter in trainer.network.parameters()),
        parent=config.parent,
        command=command + (f" --trials {search.trials}" if search else ""),
        data=data,
        stages=[trained],
        search=search,
        headline_scenario=task.headline_scenario,
        valid_range=config.valid_range,
    )


def _finish(
    network: Network, config: Config, record: Evaluation, sources: Sequence[Source], out: Path
) -> Model:
    model = Model.from_network(network, *assessed(network, config, record, sources))
    model.save(out, overwrite=True)
    return model
