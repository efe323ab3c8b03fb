"""A Kalman filter's steps on one matrix, in traceable forms: one step of many filters, or many of one.

The matrix is [states, columns]: the covariance, then any number of estimates that share it. Each step
multiplies it by `kept`, adds `added`, and corrects it by one reading, which sees the states through `seen`.
`target` holds each column's reading, and zeros under the covariance.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from socft.learning.recurrence import DOMAIN

if TYPE_CHECKING:
    from onnx import NodeProto

OPERATOR = "Filter"
# onnxruntime 1.24 refuses a `Scan` whose outputs have no rank.
_BODY = """filter (float[] before, float[] kept, float[] added, float[] seen, float[] padded, float[] target,
    float[] noise) => (float[?, ?] after, float[?, ?] each, float[?, ?] surprises, float[?, ?] variance) {
    faded = Mul(before, kept)
    predicted = Add(faded, added)
    surprises = Gemm <beta = -1.0> (seen, predicted, target)
    variance = Gemm(surprises, padded, noise)
    cross = MatMul(predicted, padded)
    gain = Div(cross, variance)
    after = Gemm <alpha = -1.0> (gain, surprises, predicted)
    each = Identity(after)
}"""


def one_step(
    before: Tensor, kept: Tensor, added: Tensor, seen: Tensor, target: Tensor, noise: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The matrix, how far each column's expected reading is above its target, and the variance of that."""
    predicted, states = before * kept + added, seen.shape[1]
    surprises = (seen[:, :, None] * predicted).sum(1) - target
    variance = (surprises[:, : int(states)] * seen).sum(1, keepdim=True) + noise
    gain = (predicted[:, :, : int(states)] * seen[:, None]).sum(2) / variance
    return predicted - gain[:, :, None] * surprises[:, None], surprises, variance


def many_steps(
    before: Tensor, kept: Tensor, added: Tensor, seen: Tensor, target: Tensor, noise: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The same for each step in turn, from a `before` of one filter."""
    padded = seen @ torch.eye(int(kept.shape[1]), int(kept.shape[2]))
    inputs = before[0], kept, added, seen[:, None], padded[:, :, None], target[:, None], noise[:, None]
    _, each, surprises, variance = _Steps.apply(*inputs)
    return each, surprises[:, 0], variance[:, 0]


class _Steps(torch.autograd.Function):
    """The tracer cannot record a loop, so it records one node, which `as_scan` completes."""

    @staticmethod
    def forward(context: Any, *inputs: Tensor) -> Any:
        matrix, *steps = (part.numpy() for part in inputs)
        each, surprises, variances = (np.empty_like(steps[place]) for place in (0, 4, 5))
        for step, (kept, added, seen, padded, target, noise) in enumerate(zip(*steps, strict=True)):
            matrix = matrix * kept + added
            surprises[step] = surprise = seen.dot(matrix) - target
            variances[step] = variance = surprise.dot(padded) + noise
            each[step] = matrix = matrix - (matrix.dot(padded) / variance).dot(surprise)
        return tuple(map(torch.from_numpy, (matrix, each, surprises, variances)))

    @staticmethod
    def symbolic(graph: Any, *inputs: Any) -> Any:
        outputs = graph.op(f"{DOMAIN}::{OPERATOR}", *inputs, outputs=4)
        return tuple(x.setType(inputs[like].type()) for x, like in zip(outputs, (0, 1, 5, 6), strict=True))


def as_scan(node: "NodeProto") -> "NodeProto":
    import onnx

    body = onnx.parser.parse_graph(_BODY)
    return onnx.helper.make_node("Scan", node.input, node.output, body=body, num_scan_inputs=6)
