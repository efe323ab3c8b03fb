"""What every architecture provides, so that training, studies and export are written once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from safetensors.torch import save
from torch import Tensor, nn

from socft.logs.run import Array, Run

Batch = dict[str, Tensor]
Sampler = Callable[[np.random.Generator], Batch]

NO_VOLTAGE = 0.0  # what a network with `state_places` is given for a missing one


class Estimate(NamedTuple):
    """One value for each row (SOH: for each charge). `spread` is an uncalibrated size of its error."""

    value: Array
    spread: Array


@dataclass(frozen=True)
class Stage:
    """Some steps of training, with every layer group but `groups` frozen."""

    groups: tuple[str, ...]
    steps: int
    learning_rate: float


class Network(nn.Module):
    """An estimator from raw signals to its task's quantity. Its scaling is kept in buffers.

    Subclasses take their sizes as keyword arguments with defaults, and pass them on to this class.
    """

    task: ClassVar[str]
    batch_size: ClassVar[int]
    # Defaults that a recipe, a search or a freezing preset starts from.
    learning_rate: ClassVar[float] = 3e-3
    adapt_learning_rate: ClassVar[float] = 1e-3
    adapt_steps: ClassVar[int] = 600
    adapt_optimiser: ClassVar[str] = "adam"
    # The architecture that stands for training from scratch, where it is not this one.
    scratch_architecture: ClassVar[str | None] = None
    has_twins: ClassVar[bool] = (
        False  # it adapts on simulated twins, which can be compared without its weights
    )
    # How fast its interval widens beyond the adapted temperatures, if its own spread already does in part.
    widening_per_K: ClassVar[float | None] = None
    draft_share: ClassVar[float] = 1.0  # of those steps, in a fit that is only scored and never saved
    check_every: ClassVar[int] = 150  # steps between validations, when training from scratch
    size_choices: ClassVar[dict[str, tuple[int, ...]]] = {}

    def __init__(self, **sizes: Any) -> None:
        super().__init__()
        self.sizes = sizes
        self.brief = False  # the coming adaptation is so short that costly preparation would be wasted
        self.draft = False
        self.effort = 1.0  # its length, as a share of the usual

    def groups(self) -> dict[str, list[nn.Parameter]]:
        """Every parameter once, by layer group, from input to output.

        `features` and `head` always exist; `embedding` and `body` are the other usual names.
        """
        raise NotImplementedError

    def sampler(self, runs: Iterable[Run], batch_size: int, *, learn: bool = False) -> Sampler:
        """Random training batches from the usable rows of `runs`, which is read once.

        With `learn`, the network is new and takes its scaling, and its table of cells, from these runs.
        """
        raise NotImplementedError

    def loss(self, batch: Batch) -> Tensor:
        raise NotImplementedError

    def estimate(self, run: Run) -> Estimate:
        """The reference implementation: causal, from a cold start at the first row."""
        raise NotImplementedError

    def begin_adaptation(self, runs: Sequence[Run], rng: np.random.Generator) -> Sampler:
        """Get ready, in place, for a new cell, and give the batches to adapt on."""
        return self.sampler(runs, self.batch_size)

    def plan(self, runs: Sequence[Run]) -> list[Stage]:
        """What `--freeze auto` trains on these runs, once `begin_adaptation` has seen them."""
        return [Stage(tuple(self.groups()), self.adapt_steps, self.adapt_learning_rate)]

    def resembles(self) -> str | None:
        """After `begin_adaptation`, the kind of pretraining cell that the new one is closest to."""
        return None

    def inherited(self) -> str | None:
        """After `begin_adaptation`, what it took over from its base besides the weights."""
        return None

    def own_interval_scale(self) -> float | None:
        """After adapting, how many spreads should hold 90 % of new errors, if it has grounds to say."""
        return None


class Stateful(Network):
    """A network that streams. Its state is all zeros at a cold start."""

    has_rows: ClassVar[bool] = False
    # Named places in the state, of a network that remembers over a gap and gives a status.
    state_places: ClassVar[dict[str, int]] = {}

    @property
    def state_size(self) -> int:
        raise NotImplementedError

    def step(self, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """One row for each of a batch of cells: `(value, spread, next state)`, as `estimate` gives them.

        `state` is [cells, state_size], `step_s` is [cells], and `signals` is [cells, 3]: voltage, C-rate and
        temperature. It has no data-dependent Python branch, so that it can be traced.
        """
        raise NotImplementedError

    def rows(self, state: Tensor, step_s: Tensor, *signals: Tensor) -> tuple[Tensor, ...]:
        """What `step` would give for many rows of one cell, far faster. Only where `has_rows`.

        A network with `state_places` takes a pause only before the first row, and adds each row's `PER_ROW`.
        """
        raise NotImplementedError


def to_weights(network: Network) -> bytes:
    """The content of `model.safetensors`."""
    return save({name: tensor.cpu().contiguous().clone() for name, tensor in network.state_dict().items()})
