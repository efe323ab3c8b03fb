"""A linear recurrence over a long axis, in a form that is traced into a few short ONNX loops."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

if TYPE_CHECKING:
    from onnx import NodeProto

DOMAIN = "socft"
BLOCK = 48

_BODY = """recur ({0} sum_before, {0} product_before, {0} factor, {0} term)
    => ({0} sum_after, {0} product_after, {0} running_sum, {0} running_product) {{
    faded = Mul(sum_before, factor)
    sum_after = Add(faded, term)
    product_after = Mul(product_before, factor)
    running_sum = Identity(sum_after)
    running_product = Identity(product_after)
}}"""


def recurrence(start: Tensor, factors: Tensor, terms: Tensor) -> Tensor:
    """x[0] = start and x[k + 1] = factors[k] * x[k] + terms[k], for [length, columns].

    All blocks advance together from zero, and a second loop then carries each block's end into the next.
    """
    columns = int(start.numel())
    length = terms.shape[0] + 1
    padding = terms.new_zeros(BLOCK - length % BLOCK, columns)

    def blocks(head: Tensor, values: Tensor) -> Tensor:
        return torch.cat([head[None], values, padding]).reshape(-1, BLOCK, columns).transpose(0, 1)

    sums, products = _running(blocks(start.new_zeros(columns), factors), blocks(start, terms))
    ends, _ = _running(products[-1], sums[-1])
    carried = torch.cat([terms.new_zeros(1, columns), ends[:-1]])
    return (sums + products * carried).transpose(0, 1).reshape(-1, columns)[:length]


def _running(factors: Tensor, terms: Tensor) -> tuple[Tensor, Tensor]:
    zero = torch.zeros_like(terms[0])
    return _Running.apply(zero, zero + 1, factors, terms)[2:]


class _Running(torch.autograd.Function):
    """The tracer cannot record a loop, so it records one node, which `as_scan` completes."""

    @staticmethod
    def forward(context: Any, total: Tensor, product: Tensor, factors: Tensor, terms: Tensor) -> Any:
        # In numpy, where the tracer does not follow.
        sums, products = terms.numpy().copy(), factors.numpy().cumprod(0)
        for row, factor in enumerate(factors.numpy()[1:], 1):
            sums[row] += factor * sums[row - 1]
        return tuple(map(torch.from_numpy, (sums[-1], products[-1], sums, products)))

    @staticmethod
    def symbolic(graph: Any, *inputs: Any) -> Any:
        from onnx import TensorProto

        kind = TensorProto.DOUBLE if inputs[3].type().dtype() == torch.float64 else TensorProto.FLOAT
        outputs = graph.op(f"{DOMAIN}::Running", *inputs, kind_i=kind, outputs=4)
        return tuple(output.setType(like.type()) for output, like in zip(outputs, inputs, strict=True))


def as_scan(node: "NodeProto") -> "NodeProto":
    import onnx

    kind = "double[]" if node.attribute[0].i == onnx.TensorProto.DOUBLE else "float[]"
    body = onnx.parser.parse_graph(_BODY.format(kind))
    return onnx.helper.make_node("Scan", node.input, node.output, body=body, num_scan_inputs=2)
