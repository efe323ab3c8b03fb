"""The schema of `evaluation.json`. Errors are in `Evaluation.unit`."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

FORMAT_VERSION = 2
# A record with none of these is written as format 1, which the first release still opens.
FORMAT_2_FIELDS = ("maker", "inherited", "after_adapting")

# Plotted values keep six digits, which makes a record a third of the size.
Series = Annotated[list[float], AfterValidator(lambda values: [float(f"{v:.6g}") for v in values])]


class Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Parent(Part):
    """The model that another was adapted from."""

    name: str
    revision: str | None = None  # the Hub commit, where it came from a hub
    weights_sha256: str


class ValidRange(Part):
    """What the training data covered."""

    temperature_C: tuple[float, float]
    c_rate: tuple[float, float]
    voltage_V: tuple[float, float]


class DataSource(Part):
    """A user's log, a public set or a simulated corpus. It holds a name and a hash, never a path."""

    name: str
    sha256: str | None = None
    simulated: bool = False
    credit: str | None = None
    licence: str | None = None
    hours: float | None = None
    use: str | None = None  # such as "training" or "test"
    repo: str | None = None  # owner/name, where it is a Hub dataset
    revision: str | None = None


class RunSummary(Part):
    name: str
    hours: float
    temperature_C: float


class Fold(Part):
    train: list[str]
    test: list[str]


class Split(Part):
    kind: Literal["test logs", "by run", "by cell", "interleaved blocks"]
    description: str
    optimistic: bool = False
    folds: list[Fold] = []


class TrainedStage(Part):
    groups: list[str]
    parameters: int
    steps: int
    learning_rate: float


class Errors(Part):
    """`mae` and `rmse` are means over runs; `max` is the worst row."""

    mae: float
    rmse: float
    max: float


class Result(Part):
    """One method in one scenario. The model itself is the method `adapted`, or `pretrained` in a baseline."""

    method: str
    scenario: str
    errors: Errors
    by_temperature_C: dict[int, Errors] = {}
    coverage: float | None = None  # the share of rows inside the 90 % interval


class CurvePoint(Part):
    amount: float
    mae: list[float] = Field(min_length=1)  # one for each repeat


class Curve(Part):
    method: str
    points: list[CurvePoint]


class DataReduction(Part):
    """Error against the amount of training data."""

    amount_unit: str  # hours, cells or check-ups
    scenario: str
    curves: list[Curve]
    factor: float | None = None
    factor_range: tuple[float, float] | None = None  # over repeats
    is_lower_bound: bool = False
    sentence: str


class Trace(Part):
    """A thinned held-out case, for plots. It holds the estimated quantity alone, not the log.

    SOC and SOH are fractions and voltage is in volts, unless `y_label` names something else.
    """

    title: str
    x_label: str
    y_label: str | None = None
    x: Series
    truth: Series
    estimates: dict[str, Series]
    low: Series = []
    high: Series = []

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        interval = [self.low, self.high] if self.low or self.high else []
        if any(len(series) != len(self.x) for series in [self.truth, *self.estimates.values(), *interval]):
            raise ValueError("every series of a trace must be as long as x")
        return self


class Search(Part):
    trials: int
    pruned: int
    best: dict[str, float | int | str]
    validation_mae: float


class AdaptedError(Part):
    """What a baseline reaches once it is adapted to one cell, in a test that all baselines share."""

    test: str
    cell: str
    mae: float


class Evaluation(Part):
    format_version: int = FORMAT_VERSION
    socft_version: str
    name: str
    summary: str = ""
    task: str
    unit: str  # "points" or "mV"
    architecture: str
    parameters: int
    licence: str = "apache-2.0"
    chemistry: str | None = None  # a baseline lists several, with commas between them
    maker: str | None = None
    capacity_Ah: float | None = None
    parent: Parent | None = None
    inherited: str | None = None  # what was taken over from the parent, besides its weights
    seed: int
    command: str
    data: list[DataSource]
    runs: list[RunSummary] = []
    assumptions: list[str] = []
    freeze: str | None = None
    stages: list[TrainedStage] = []
    search: Search | None = None
    split: Split | None = None
    headline_scenario: str
    scenarios: dict[str, str] = {}  # name: what the estimator is given
    methods: dict[str, str] = {}  # name: what it is
    results: list[Result] = []
    reductions: list[DataReduction] = []
    traces: list[Trace] = []
    valid_range: ValidRange
    limits: list[str] = []
    after_adapting: list[AdaptedError] = []

    @field_validator("format_version")
    @classmethod
    def _migrated(cls, version: int) -> int:
        """Format 2 only adds fields."""
        return max(version, FORMAT_VERSION)
