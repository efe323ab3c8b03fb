"""Tensor arithmetic that the SOH networks share, in operators that ONNX and the C export have."""

import torch
from torch import Tensor


def steps(values: Tensor) -> Tensor:
    """`diff` along the last axis, which the ONNX exporter lacks."""
    return values[..., 1:] - values[..., :-1]


def total(values: Tensor) -> Tensor:
    return values.sum(-1, keepdim=True)


class Bins:
    """Equal parts of the grid's intervals that a window crossed, with soft edges to average the noise."""

    def __init__(self, seen: Tensor, count: int) -> None:
        crossed = seen[..., 1:] * seen[..., :-1]
        self.index = torch.arange(float(int(crossed.shape[-1])), device=seen.device)
        self.along = torch.linspace(0, 1, count + 1, device=seen.device)
        self.intervals = total(crossed).clamp(min=1)
        self.first = (self.index + (1 - crossed) * len(self.index)).amin(-1, keepdim=True)
        edges = self.first + self.intervals * self.along[1:-1]
        softness = (0.8 * self.intervals / count).clamp(min=1)
        inner = ((edges[..., None] - self.index - 0.5) / softness[..., None] + 0.5).clamp(0, 1)
        crossed = crossed[..., None, :]
        self.before = torch.cat([0 * crossed, inner * crossed, crossed], -2)
        self.weights = self.before[..., 1:, :] - self.before[..., :-1, :]

    def sum(self, intervals: Tensor) -> Tensor:
        return (self.weights * intervals[..., None, :]).sum(-1)

    def of_anchors(self, table: Tensor) -> Tensor:
        return self.weights @ table.transpose(1, 2)[:, None]

    def at_edges(self, points: Tensor) -> Tensor:
        start = total((self.index == self.first).to(points.dtype) * points[..., :-1])
        return start + (self.before * steps(points)[..., None, :]).sum(-1)


def weighed(rows: Tensor, weights: Tensor) -> Tensor:
    """The mean over the anchors of [.., rows, anchors]."""
    return (rows * weights[..., None, :]).sum(-1)


def squashed(values: Tensor) -> Tensor:
    """Much like `asinh`, which the ONNX exporter lacks too."""
    return values / (1 + values * values).sqrt().sqrt()


def whiten(covariance: Tensor, columns: Tensor) -> Tensor:
    """The columns under the inverse of the Cholesky factor."""
    if not torch.jit.is_tracing():
        return torch.linalg.solve_triangular(torch.linalg.cholesky_ex(covariance).L, columns, upper=False)
    # Neither ONNX nor the C export has a solver, so an export gets the elimination written out.
    size, count = int(covariance.shape[-1]), int(columns.shape[-1])
    rows, done = torch.cat([covariance, columns], -1), []
    for left in range(size - 1, 0, -1):
        first, rows = rows.split([1, left + count], -1)
        (pivot, below), (top, rows) = first.split([1, left], -2), rows.split([1, left], -2)
        done.append(top.split([left, count], -1)[1] / pivot.sqrt())
        rows = rows - below * (top / pivot)
    pivot, top = rows.split([1, count], -1)
    done.append(top / pivot.sqrt())
    return torch.cat(done, -2)


def diagonal(values: Tensor) -> Tensor:
    return values[..., None] * torch.eye(int(values.shape[-1]), device=values.device)
