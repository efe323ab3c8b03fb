"""What a task supplies to the shared training, evaluation and card code. It imports no torch."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from socft.logs.run import Array, CellData, Run

if TYPE_CHECKING:
    from socft.logs import Log

Estimator = Callable[[Run], Array]


@dataclass(frozen=True)
class Control:
    """A method that is not a network. `fit` is a module-level function, so that workers can import it."""

    description: str
    fit: Callable[[Sequence[Run]], Estimator]


class Task:
    name: ClassVar[str]
    default_base: ClassVar[str]
    unit: ClassVar[str]
    unit_scale: ClassVar[float]  # from the quantity to the unit of its errors
    scenarios: ClassVar[dict[str, str]]
    headline_scenario: ClassVar[str]
    split_by: ClassVar[str]  # "run" or "cell"
    amount_unit: ClassVar[str]
    least_amount: ClassVar[float] = 0.0  # where given, a curve of error against data goes down to this

    def label(self, logs: Sequence["Log"], capacity_Ah: float | None, initial_soc: float | None) -> CellData:
        """The labelled runs in these logs."""
        raise NotImplementedError

    def truth(self, run: Run) -> Array:
        """What a perfect estimator would give for this run."""
        raise NotImplementedError

    def cases(self, run: Run, number: int) -> Iterator[tuple[str, Run]]:
        """What an estimator is given of the `number`th held-out run, by scenario."""
        raise NotImplementedError

    def controls(self) -> dict[str, Control]:
        raise NotImplementedError

    def amount(self, runs: Sequence[Run]) -> float:
        """How much testing these runs took, in `amount_unit`."""
        raise NotImplementedError

    def subset(self, runs: Sequence[Run], share: float, rng: np.random.Generator) -> list[Run]:
        """What a shorter campaign, about `share` of this one, would have given."""
        raise NotImplementedError

    def studies(self) -> list["Task"]:
        """One view of this task for each way of counting the amount of data."""
        return [self]

    def limits(self, runs: Sequence[Run]) -> list[str]:
        """What the card should add about a model of these runs."""
        return []

    def saving(self, runs: Sequence[Run], amount: float) -> str:
        """What it means to be spared this amount of a campaign like `runs`: a sentence after a space."""
        return ""

    def least_interval_scale(self, runs: Sequence[Run]) -> float:
        """A floor for the calibrated interval, where holding out parts of `runs` flatters the model."""
        return 0.0
