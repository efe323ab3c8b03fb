"""What the gauge computes with: the reader, the filter's dynamics, and the table of its cell."""

import torch
from torch import Tensor

from socft.learning.network import Stateful
from socft.soc.gauge.filtering import Dynamics
from socft.soc.gauge.reader import Past, Reader, Reading, node_weights
from socft.soc.gauge.table import unknown_cell


class Weights(Stateful):
    def __init__(self, width: int, layers: int, **sizes: int) -> None:
        super().__init__(width=width, layers=layers, **sizes)
        self.reader, self.dynamics = Reader(width, layers), Dynamics()
        self.table: Tensor
        self.register_buffer("table", torch.from_numpy(unknown_cell()))

    def read(self, past: Past) -> Reading:
        return self.reader(past, node_weights(past.temperature_C) @ self.table)
