"""The default voltage model: an MLP sets the parameters of a circuit, row by row.

    V = OCV(position + Σ dⱼ · lagged loadⱼ) + Σ Rⱼ · lagged loadⱼ + shift

The OCV rises with the position, and every d and R is positive, so loads beyond the training data still pull
the voltage down. The lags are fixed, so rows train independently, with no recurrent loop. A cell embedding
shapes the OCV and steers the MLP.
"""

from collections.abc import Iterable, Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu, smooth_l1_loss

from socft.learning.network import Batch, Sampler, Stage
from socft.logs.run import Array, Run
from socft.voltage.networks.base import NOMINAL_V, VoltageNetwork
from socft.voltage.networks.rows import LOAD_LAGS_S, MEMORY_SIZE, RowPool, features, next_memory

KNOTS = np.r_[-0.3, -0.15, -0.08, -0.04:0.19:0.02, 0.2:0.95:0.04, 0.95, 0.975, 0.99, 1.0, 1.05]
PIVOT = 0.6  # the OCV is built outwards from here
LOADS = 1 + len(LOAD_LAGS_S)
DIFFUSING = 4  # the slowest lags also move the position at which the OCV is read
INPUTS = 12 + MEMORY_SIZE  # the columns of `_scaled`

# A typical cell at 25 °C, in volts and in SOC for each C, and how fast they grow in the cold.
USUAL_OHMIC, USUAL_LAGGED, USUAL_DIFFUSION, GROWTH_PER_K = 0.05, 0.006, 0.006, 0.03
QUADRATIC_BELOW_V = 0.03
SPREAD_LOSS_V = 2e-4
UNKNOWN_CELL = 0.01  # the share of pretraining rows that teach the embedding of an unadapted model
EMBEDDING_GAIN = 3.0
NEIGHBOURS = 4
ONE_TEMPERATURE_K = 12.0
CELL_STEPS, GENTLE_RATE = 150, 3e-4
ROWS_AT_ONCE = 8192


class VoltageMlp(VoltageNetwork):
    batch_size = 512
    learning_rate = 4e-3
    adapt_learning_rate = 2e-3
    adapt_steps = 1500
    size_choices: ClassVar = {"width": (32, 48, 64, 96), "layers": (1, 2, 3), "embedding": (16, 32)}
    memory_size = MEMORY_SIZE
    knots: Tensor
    usual: Tensor

    def __init__(
        self, inputs: str = "current", width: int = 64, layers: int = 2, embedding: int = 32, cells: int = 0
    ) -> None:
        super().__init__(inputs, width=width, layers=layers, embedding=embedding, cells=cells)
        self.embedding = nn.Parameter(torch.zeros(embedding))
        self.catalogue = nn.Parameter(torch.zeros(cells, embedding))
        self.curve = nn.Linear(embedding, len(KNOTS))
        self.inlet = nn.Linear(INPUTS + embedding, width)
        self.layers = nn.ModuleList(nn.Linear(width, width) for _ in range(layers))
        self.head = nn.Linear(width + embedding, LOADS + DIFFUSING + 2)
        self.register_buffer("knots", torch.tensor(KNOTS, dtype=torch.float32))
        usual = [USUAL_OHMIC, *[USUAL_LAGGED] * len(LOAD_LAGS_S), *[USUAL_DIFFUSION] * DIFFUSING]
        self.register_buffer("usual", torch.tensor(usual))
        with torch.no_grad():
            self.head.weight.mul_(0.2)
            # Most cells fall steeply at empty.
            self.curve.bias.copy_(torch.exp(-self.knots.clamp(min=0) * 20))

    def groups(self) -> dict[str, list[nn.Parameter]]:
        return {
            "embedding": [self.embedding, self.catalogue],
            "ocv": list(self.curve.parameters()),
            "features": list(self.inlet.parameters()),
            "body": list(self.layers.parameters()),
            "head": list(self.head.parameters()),
        }

    def forward(self, rows: Tensor, embedding: Tensor) -> tuple[Tensor, Tensor]:
        """The voltage and its spread. `embedding` has one row for all, or one for each."""
        position, temperature_C = rows[:, :1], rows[:, 2:3]
        loads = torch.cat([rows[:, 1:2], rows[:, 3 : 2 + LOADS]], dim=1)
        embedding = embedding * EMBEDDING_GAIN
        each = embedding + torch.zeros_like(position)
        hidden = silu(self.inlet(torch.cat([_scaled(rows, loads), each], dim=1)))
        for layer in self.layers:
            hidden = hidden + silu(layer(hidden))
        outputs = self.head(torch.cat([hidden, each], dim=1))
        growth = GROWTH_PER_K * (25 - temperature_C.clamp(-50, 80))
        gains = self.usual * torch.exp(6 * torch.tanh(outputs[:, :-2] / 6) + growth)
        surface = position + (gains[:, LOADS:] * loads[:, -DIFFUSING:]).sum(dim=1, keepdim=True)
        drop_V = (gains[:, :LOADS] * loads).sum(dim=1)
        voltage_V = self._ocv_V(surface, embedding) + drop_V + 0.02 * outputs[:, -2]
        return voltage_V, 0.01 * torch.exp(4 * torch.tanh(outputs[:, -1] / 4))

    def _ocv_V(self, position: Tensor, embedding: Tensor) -> Tensor:
        curve, lower, upper = self.curve(embedding), self.knots[:-1], self.knots[1:]
        slopes_V = 0.6 * torch.exp(6 * torch.tanh(curve[:, :-1] / 3))
        spans = torch.minimum(torch.maximum(position, lower), upper)
        at_pivot = torch.minimum(lower.clamp(min=PIVOT), upper)
        return NOMINAL_V + 0.4 * curve[:, -1] + (slopes_V * (spans - at_pivot)).sum(dim=1)

    def loss(self, batch: Batch) -> Tensor:
        embedding = self.embedding[None]
        if "cell" in batch:
            embedding = torch.cat([embedding, self.catalogue]).index_select(0, batch["cell"])
        voltage_V, spread_V = self(batch["features"], embedding)
        surprise = (voltage_V.detach() - batch["voltage_V"]).abs() / spread_V + torch.log(100 * spread_V)
        misfit_V = smooth_l1_loss(voltage_V, batch["voltage_V"], beta=QUADRATIC_BELOW_V)
        return 10 * (misfit_V + SPREAD_LOSS_V * surprise.mean())

    def sampler(self, runs: Iterable[Run], batch_size: int, *, learn: bool = False) -> Sampler:
        pool = RowPool.of(self.training_drives(runs))
        many = learn and pool.cells.max() > 0
        if learn:
            self.sizes["cells"] = int(pool.cells.max()) + 1 if many else 0
            self.catalogue = nn.Parameter(0.02 * torch.randn(self.sizes["cells"], len(self.embedding)))

        def draw(rng: np.random.Generator) -> Batch:
            batch = pool.draw(batch_size, rng)
            cell = (1 + batch.pop("cell")) * torch.from_numpy(rng.random(batch_size) > UNKNOWN_CELL)
            return batch | {"cell": cell} if many else batch

        return draw

    @torch.no_grad()
    def begin_adaptation(self, runs: Sequence[Run], rng: np.random.Generator) -> Sampler:
        """Start from the pretraining cells that fit best, unless the model's own cell fits better."""
        draw = self.sampler(runs, self.batch_size)
        rows, voltage_V = (part[::2] for part in draw(rng).values())
        candidates = torch.cat([self.embedding[None], self.catalogue])
        errors_V = torch.stack([(self(rows, each[None])[0] - voltage_V).abs().mean() for each in candidates])
        if errors_V.argmin() > 0:
            self.embedding.copy_(candidates[errors_V.argsort()[:NEIGHBOURS]].mean(dim=0))
        return draw

    def plan(self, runs: Sequence[Run]) -> list[Stage]:
        """Runs at one temperature cannot correct the laws of temperature, so those barely move."""
        cell_only = Stage(("embedding", "ocv"), CELL_STEPS, 2 * self.adapt_learning_rate)
        low_C, high_C = np.quantile(
            np.concatenate([run.temperature_C[run.usable] for run in runs]), [0.02, 0.98]
        )
        if high_C - low_C < ONE_TEMPERATURE_K:
            return [cell_only, Stage(tuple(self.groups()), CELL_STEPS, GENTLE_RATE)]
        return [cell_only, Stage(tuple(self.groups()), self.adapt_steps, self.adapt_learning_rate)]

    def respond(self, drive: Array, step_s: Array) -> tuple[Tensor, Tensor]:
        pieces = torch.from_numpy(features(drive, step_s)).split(ROWS_AT_ONCE)
        voltage_V, spread_V = zip(*(self(piece, self.embedding[None]) for piece in pieces), strict=True)
        return torch.cat(voltage_V), torch.cat(spread_V)

    def advance(self, memory: Tensor, step_s: Tensor, drive: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        memory = next_memory(memory, step_s, drive[:, 1:2])
        voltage_V, spread_V = self(torch.cat([drive, memory], dim=1), self.embedding[None])
        return voltage_V, spread_V, memory


def _scaled(rows: Tensor, loads: Tensor) -> Tensor:
    """Inputs of about unit size, with extra detail near empty, near full and near zero load."""
    position = rows[:, :1].clamp(-0.1, 1.05)
    turns = position * torch.tensor([2 * np.pi, 4 * np.pi])
    parts = [
        4 * position - 2,
        torch.exp(-7 * position),
        torch.exp(15 * (position - 1)),
        0.5 * torch.sin(turns),
        0.5 * torch.cos(turns),
        (rows[:, 2:3].clamp(-50, 80) - 15) / 15,
        2 * loads / torch.sqrt(1 + loads.abs()),
        torch.tanh(10 * loads[:, :1]),
        torch.log(1 + 3 * loads[:, :1].abs()),
        torch.tanh(10 * loads[:, 3:4]),
        torch.log(1 + 2 * rows[:, 2 + LOADS : -1]),
        rows[:, -1:],
    ]
    return torch.cat(parts, dim=1)
