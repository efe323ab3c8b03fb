"""Input and output scaling that travels with the weights."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from socft.logs.run import Array


class Scale(nn.Module):
    """Standardises the last axis."""

    centre: Tensor
    span: Tensor

    def __init__(self, centre: Sequence[float], span: Sequence[float]) -> None:
        super().__init__()
        self.least_span = tuple(span)
        self.register_buffer("centre", torch.tensor(centre, dtype=torch.float32))
        self.register_buffer("span", torch.tensor(span, dtype=torch.float32))

    def learn(self, samples: Array) -> None:
        """Take the mean and deviation of each column.

        The first spans are floors: one chamber temperature must not turn sensor noise into a large input.
        """
        self.centre.copy_(torch.tensor(samples.mean(axis=0, dtype=float)))
        self.span.copy_(torch.tensor(samples.std(axis=0, dtype=float).clip(min=self.least_span)))

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.centre) / self.span

    def restore(self, scaled: Tensor) -> Tensor:
        return scaled * self.span + self.centre
