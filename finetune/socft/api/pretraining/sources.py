"""The kinds of data that a recipe can name.

A kind is a function of a `Context` and the recipe's options, which are checked against its annotations.
"""

import inspect
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import create_model

from socft.api.pretraining.recipe import Recipe, SourceEntry
from socft.errors import SocftError
from socft.logs.run import Run
from socft.support.toml_files import suggestion, validated
from socft_cards.record import DataSource, Part

SOURCES = {
    "aged_measured": "socft.api.pretraining.aged:aged_measured",
    "aged_physics": "socft.api.pretraining.aged:aged_physics",
    "aged_virtual": "socft.api.pretraining.aged:aged_virtual",
    "measured": "socft.api.pretraining.measured:measured",
    "physics": "socft.api.pretraining.physics:physics",
    "virtual": "socft.api.pretraining.fleet:virtual",
}
DESCRIPTIONS = ("cell.json", "dataset.json")


class NeedsData(SocftError):
    """A source of measured data was opened without a data folder."""


@dataclass(frozen=True)
class Context:
    seed: int
    task: str = "soc"
    data: Path | None = None
    scheduler: str | None = None

    def public_set(self, name: str) -> Path:
        """The folder of a public set under `--data`. It is refused unless it may train a baseline."""
        if self.data is None:
            raise NeedsData(
                f"This recipe needs the measured set '{name}'. Pass --data with the sets' folder."
            )
        places = [self.data / name, self.data / "soc" / name, self.data / "soh" / name]
        folder = next((place for place in places if place.is_dir()), None)
        if folder is None:
            raise SocftError(f"{self.data} has no set '{name}', in itself or in soc/ or soh/. Check --data.")
        require_pretrain_role(folder)
        return folder


@dataclass(frozen=True)
class Source:
    """Each call of `training` or `held_out` gives the same runs again, so they need not fit in memory."""

    training: Callable[[], Iterable[Run]]
    held_out: Callable[[], Iterable[Run]]
    credits: list[DataSource]
    kind: str = ""  # this and `repeat` are filled in from the recipe
    repeat: int = 1


def require_pretrain_role(folder: Path) -> None:
    """A baseline that has seen a set can no longer measure transfer to it, and may break its licence."""
    path = next(
        (folder / name for name in DESCRIPTIONS if (folder / name).exists()), folder / DESCRIPTIONS[0]
    )
    try:
        role = json.loads(path.read_bytes())["role"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SocftError(
            f"{path} is missing or gives no role. Pretraining needs the role 'pretrain'."
        ) from error
    if role != "pretrain":
        raise SocftError(
            f"{folder.name} has the role '{role}', and only a set with the role 'pretrain' may train "
            "a baseline. Take it out of the recipe."
        )


def open_sources(recipe: Recipe, context: Context) -> list[Source]:
    # A mistake in the last table should not wait for the first one's simulation.
    openers = [source_opener(entry, recipe.name) for entry in recipe.sources]
    sources = [opener(context) for opener in openers]
    return [replace(source, training=partial(_labelled, source, context.task)) for source in sources]


def _labelled(source: Source, task: str) -> Iterator[Run]:
    label = "soh" if task == "soh" else "soc"
    for run in source.training():
        if getattr(run, label) is None:
            raise SocftError(
                f"A source of kind '{source.kind}' has no {label} labels. Use one for the task {task}."
            )
        yield run


def source_opener(entry: SourceEntry, recipe_name: str) -> Callable[[Context], Source]:
    if entry.kind not in SOURCES:
        advice = suggestion(entry.kind, list(SOURCES))
        raise SocftError(f"{recipe_name}: there is no kind of source '{entry.kind}'. {advice}")
    module, name = SOURCES[entry.kind].split(":")
    function = getattr(import_module(module), name)
    options = validated(entry.model_extra, _options_schema(function), f"{recipe_name}, source '{entry.kind}'")
    return lambda context: replace(function(context, **dict(options)), kind=entry.kind, repeat=entry.repeat)


def _options_schema(function: Callable[..., Source]) -> type[Part]:
    _, *options = inspect.signature(function, eval_str=True).parameters.values()
    fields: dict[str, Any] = {
        option.name: (option.annotation, ... if option.default is option.empty else option.default)
        for option in options
    }
    return create_model("Options", __base__=Part, **fields)


def training_runs(sources: Sequence[Source]) -> Iterator[Run]:
    """Every training run, as many times as its source is repeated."""
    for source in sources:
        for run in source.training():
            yield from [run] * source.repeat
