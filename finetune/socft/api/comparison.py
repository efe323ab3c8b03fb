"""Chooses the methods of a comparison, and refuses what cannot run before any training starts."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import torch

from socft import registry
from socft.api.request import Request, Study
from socft.errors import ModelError
from socft.learning.devices import check_device
from socft.learning.evaluation.methods import Adapted, Classical, FromScratch, Method, Unadapted
from socft.learning.evaluation.plan import Design
from socft.learning.fitting import Maker, Settings
from socft.learning.freezing import presets_for, trained_groups
from socft.learning.task import Task
from socft.store.model import StoredModel
from socft_hub import HubError

# Wide steps, because each costs three fits from scratch and the curve must span well over ten times.
DEFAULT_SHARES = (1 / 5, 1 / 25)
DEFAULT_REPEATS = 3
SMALLEST_STUDY_SHARE = 1 / 50

Loader = Callable[[str], StoredModel]


def design_for(base: StoredModel, task: Task, request: Request, load: Loader) -> Design:
    if request.scheduler is None:
        check_device(request.device)
    settings = Settings(request.freeze, steps_factor=request.steps_factor, device=request.device)
    own = _adapted("adapted", f"{base.name}, adapted to this cell: this model.", base, settings)
    # A study compares ways of adapting, so it gives each its whole training.
    drafts = request.study is None and base.network.draft_share < 1
    if not request.compare:
        return Design(own, drafts=drafts)
    config = base.config
    scratch = _scratch(base, task, settings)
    controls = [
        Unadapted("unadapted", f"{base.name} as it is, given only the capacity.", _opener(base)),
        *(Classical(name, control.description, control.fit) for name, control in task.controls().items()),
    ]
    if base.network.has_twins:
        described = "The same adaptation on the same twins, for as many steps, but from random weights."
        new = partial(registry.build, config.architecture, **_shape(base))
        controls.insert(0, Adapted("twins only", described, new, settings, drafts))
    if (study := request.study) is None:
        return Design(own, [scratch], controls, DEFAULT_SHARES, DEFAULT_REPEATS, drafts)
    taken = {method.name for method in (own, scratch, *controls)}
    rivals = [
        _rival(name, task, settings, load) for name in dict.fromkeys(study.methods) if name not in taken
    ]
    shares = [SMALLEST_STUDY_SHARE ** (step / (study.sizes - 1)) for step in range(1, study.sizes)]
    return Design(own, [scratch, *_freezes(base, study, settings), *rivals], controls, shares, study.seeds)


def _scratch(base: StoredModel, task: Task, settings: Settings) -> FromScratch:
    if other := base.network.scratch_architecture:
        network, new = (
            f"The {other} network, which needs no model of the cell,",
            partial(registry.build, other),
        )
    else:
        network, new = (
            "The same network",
            partial(registry.build, base.config.architecture, **base.config.sizes),
        )
    described = f"{network} from random weights, trained until it stopped improving."
    return FromScratch("scratch", described, new, task, settings)


def _shape(model: StoredModel) -> dict[str, Any]:
    """Its sizes, without any that count what it has learned."""
    return {name: size for name, size in model.config.sizes.items() if name in model.network.size_choices}


def _opener(model: StoredModel) -> Maker:
    return partial(registry.from_weights, model.config, model.weights)


def _adapted(name: str, description: str, base: StoredModel, settings: Settings) -> Adapted:
    if settings.freeze != "auto":
        trained_groups(base.network, settings.freeze)
    return Adapted(name, description, _opener(base), settings)


def _freezes(base: StoredModel, study: Study, settings: Settings) -> list[Method]:
    choices = presets_for(base.network) if study.freezes is None else study.freezes
    return [
        _adapted(
            f"freeze {freeze}",
            f"{base.name}, adapted with --freeze {freeze}.",
            base,
            replace(settings, freeze=freeze),
        )
        for freeze in dict.fromkeys(choices)
        if freeze != settings.freeze
    ]


def _rival(name: str, task: Task, settings: Settings, load: Loader) -> Method:
    """An architecture is trained from scratch, and a pretrained model is adapted."""
    if name in registry.ARCHITECTURES:
        with torch.random.fork_rng(devices=[]):
            _check_task(name, registry.build(name).task, task)
        described = f"The {name} network from random weights, trained until it stopped improving."
        return FromScratch(f"{name} scratch", described, partial(registry.build, name), task, settings)
    try:
        model = load(name)
    except HubError as error:
        raise ModelError(
            f"--method takes a model or an architecture ({', '.join(registry.ARCHITECTURES)}). {error}"
        ) from error
    _check_task(name, model.config.task, task)
    described = f"{model.name}, adapted to this cell."
    return _adapted(f"{model.name} adapted", described, model, replace(settings, freeze="auto"))


def _check_task(name: str, its_task: str, task: Task) -> None:
    if its_task != task.name:
        raise ModelError(f"--method {name} is for the task {its_task}, and this study is of {task.name}.")
