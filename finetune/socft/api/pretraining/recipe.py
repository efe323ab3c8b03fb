"""The schema of a pretraining recipe, and the recipes that are shipped."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from socft.errors import SocftError
from socft.support.toml_files import read_toml, suggestion
from socft_cards.record import Part

FORMAT_VERSION = 1
RECIPES = Path(__file__).parent / "recipes"


class SourceEntry(BaseModel):
    """One `[[sources]]` table. Its other keys are the options of its kind."""

    model_config = ConfigDict(extra="allow", frozen=True)

    kind: str
    repeat: PositiveInt = 1  # how many times each training run counts


class Recipe(Part):
    format_version: int = FORMAT_VERSION
    name: str = Field(default="", pattern=r"^[\w.-]*$")  # by default, the file's
    summary: str = ""
    chemistry: str | None = None
    limits: list[str] = Field(default=[])  # sentences for the card
    architecture: str
    sizes: dict[str, int | float | str | bool] = Field(default={})
    start_from: str | None = None
    relearn: bool = False  # take the scaling and the cells of `start_from` anew from these sources
    groups: list[str] = Field(default=[])  # by default, all
    seed: NonNegativeInt = 0
    steps: PositiveInt
    batch_size: PositiveInt | None = None  # by default, the architecture's
    learning_rate: PositiveFloat | None = None
    optimiser: Literal["adam", "soap"] = "adam"
    sources: list[SourceEntry] = Field(min_length=1)

    @field_validator("format_version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version > FORMAT_VERSION:
            raise ValueError("this is newer than this socft reads. Upgrade socft.")
        return version


def shipped_recipes() -> list[str]:
    return sorted(path.stem for path in RECIPES.glob("*.toml"))


def is_recipe(name: str) -> bool:
    return name in shipped_recipes() or name.lower().endswith(".toml")


def read_recipe(name: str) -> Recipe:
    """A shipped recipe by its name, or a TOML file."""
    if name in shipped_recipes():
        path = RECIPES / f"{name}.toml"
    elif is_recipe(name):
        path = Path(name)
    else:
        advice = suggestion(name, shipped_recipes())
        raise SocftError(f"There is no recipe '{name}'. {advice} Your own recipe's name ends in .toml.")
    recipe = read_toml(path, Recipe)
    return recipe.model_copy(update={"name": recipe.name or path.stem})
