"""The fields of a request to adapt or to predict, and the flags that they become."""

from collections.abc import Collection
from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

Text = Annotated[str, Field(max_length=300, pattern=r"^[^\x00-\x1f]*$")]
Task = Literal["soc", "soh", "voltage"]


class Reading(BaseModel):
    """How to read the logs. No field can name a file, so a request reaches nothing but its own uploads."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
    not_flags: ClassVar[frozenset[str]] = frozenset()

    column: list[Text] = Field([], max_length=20)
    temperature: float | None = None
    capacity: float | None = Field(None, gt=0)
    series: int | None = Field(None, ge=1)
    parallel: int | None = Field(None, ge=1)

    def flags(self, leaving_out: Collection[str] = ()) -> list[str]:
        """Each is one `--name=value` argument, so that no value can pass for a flag."""
        flags = []
        for name, value in self.model_dump(
            exclude={*self.not_flags, *leaving_out}, exclude_none=True
        ).items():
            values = value if isinstance(value, list) else [value]
            flags += [f"--{name.replace('_', '-')}={item}" for item in values]
        return flags


class Prediction(Reading):
    not_flags = frozenset({"model"})

    model: Text


class Labelling(Reading):
    task: Task = "soc"
    initial_soc: float | None = Field(None, ge=0, le=1)


class Adaptation(Reading):
    not_flags = frozenset({"repo", "owner", "name", "public", "base", "compare"})

    repo: Text | None = None
    # Without a repo, the model goes to a new one of this owner's, called after its name.
    owner: Text | None = None
    name: Text | None = None
    public: bool = False
    base: Text | None = None
    task: Task | None = None
    initial_soc: float | None = Field(None, ge=0, le=1)
    chemistry: Text | None = None
    freeze: Text | None = None
    trials: int | None = Field(None, ge=0, le=1000)
    steps_factor: float | None = Field(None, gt=0)
    seed: int | None = Field(None, ge=0, lt=2**31)
    compare: bool = True

    @property
    def repo_name(self) -> str:
        return (self.repo or "").rpartition("/")[2]

    @property
    def repo_owner(self) -> str:
        return (self.repo or "").rpartition("/")[0]

    def flags(self, leaving_out: Collection[str] = ()) -> list[str]:
        return super().flags(leaving_out) + ([] if self.compare else ["--no-compare"])
