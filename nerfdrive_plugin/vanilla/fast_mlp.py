"""`NerfMlp` for the CPU: the same function in fewer and faster matrix products.

- The feature layer has no activation, so it folds into the view layer: one W x W product fewer, each way.
- The direction's share of the view layer is computed once per ray, not per sample.
- Products go to oneDNN with the bias and ReLU fused, in bfloat16 where the processor has it. Sums stay float32.
- The backward pass is written out, to work in place and to sum weight gradients over chunks without copies.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch.nn.grad import conv2d_weight

from nerfdrive_plugin.vanilla.mlp import DEPTH, POSITION_INPUTS, SKIP, NerfMlp

_HAS_ONEDNN = torch.backends.mkldnn.is_available() and hasattr(torch.ops.mkldnn, "_linear_pointwise")


class FastMlp:
    """Holds the weights of one moment. Call it on any number of chunks; after their backward passes, `flush`."""

    def __init__(self, mlp: NerfMlp, dtype: torch.dtype) -> None:
        self.width = mlp.feature.in_features
        of_feature = mlp.view.weight[:, : self.width]
        self._of_direction = mlp.view.weight[:, self.width :]
        self._sources: list[tuple[Any, Any]] = [
            *((layer.weight, layer.bias) for layer in mlp.trunk),
            (of_feature @ mlp.feature.weight, of_feature @ mlp.feature.bias + mlp.view.bias),
            (mlp.density.weight, mlp.density.bias),
            (mlp.colour.weight, mlp.colour.bias),
        ]
        self.dtype = dtype
        self.layers = [(weight.detach().to(dtype), bias.detach().to(dtype)) for weight, bias in self._sources]
        if torch.is_grad_enabled():
            self.transposed = [weight.T.contiguous() for weight, _ in self.layers]
            self.gradients = [(torch.zeros_like(weight), torch.zeros_like(bias)) for weight, bias in self._sources]

    def __call__(self, positions: torch.Tensor, directions: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return _Chunk.apply(positions, F.linear(directions, self._of_direction), self)

    def flush(self) -> None:
        """Hands the summed gradients on to the `NerfMlp`'s parameters."""
        torch.autograd.backward(
            [t for pair in self._sources for t in pair], [t for pair in self.gradients for t in pair]
        )

    def add_gradient(self, layer: int, upstream: torch.Tensor, inputs: torch.Tensor) -> None:
        weight, bias = self.gradients[layer]
        if self.dtype == torch.float32 and _HAS_ONEDNN and upstream.shape[1] > 16:
            # As a 1x1 convolution it reaches oneDNN, which unlike MKL uses AVX-512 on every maker's processors.
            images = [rows[None, None].permute(0, 3, 1, 2) for rows in (upstream, inputs)]
            weight += conv2d_weight(images[1], (*weight.shape, 1, 1), images[0]).view_as(weight)
        else:
            weight += upstream.T @ inputs
        bias += upstream.sum(dim=0)


class _Chunk(torch.autograd.Function):
    VIEW = DEPTH
    DENSITY = DEPTH + 1
    COLOUR = DEPTH + 2

    @staticmethod
    def forward(
        ctx: Any, positions: torch.Tensor, of_direction: torch.Tensor, net: FastMlp
    ) -> tuple[torch.Tensor, ...]:
        rays, samples, _ = positions.shape
        inputs = [positions.reshape(-1, POSITION_INPUTS).to(net.dtype)]
        for i in range(DEPTH):
            hidden = linear(inputs[-1], *net.layers[i], relu=True)
            inputs.append(torch.cat([hidden, inputs[0]], dim=1) if i + 1 == SKIP else hidden)
        view = linear(hidden, *net.layers[_Chunk.VIEW])
        view.view(rays, samples, -1).add_(of_direction.to(net.dtype)[:, None]).relu_()
        ctx.net = net
        ctx.inputs = inputs
        ctx.view = view
        density = linear(hidden, *net.layers[_Chunk.DENSITY])
        colour = linear(view, *net.layers[_Chunk.COLOUR])
        return density.view(rays, samples).float(), colour.view(rays, samples, 3).float()

    @staticmethod
    def backward(ctx: Any, d_density: torch.Tensor, d_colour: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        net = ctx.net
        inputs = ctx.inputs
        rays, samples = d_density.shape
        d_density = d_density.reshape(-1, 1).to(net.dtype)
        d_colour = d_colour.reshape(-1, 3).to(net.dtype)
        net.add_gradient(_Chunk.COLOUR, d_colour, ctx.view)
        net.add_gradient(_Chunk.DENSITY, d_density, inputs[DEPTH])
        d_view = _through_relu(linear(d_colour, net.transposed[_Chunk.COLOUR]), ctx.view)
        net.add_gradient(_Chunk.VIEW, d_view, inputs[DEPTH])
        upstream = linear(d_view, net.transposed[_Chunk.VIEW]).addcmul_(d_density, net.layers[_Chunk.DENSITY][0])

        d_positions = None
        for i in reversed(range(DEPTH)):
            upstream = _through_relu(upstream, inputs.pop()[:, : net.width])
            net.add_gradient(i, upstream, inputs[i])
            if ctx.needs_input_grad[0] and i in (0, SKIP):
                part = linear(upstream, net.transposed[i][-POSITION_INPUTS:]).float().view(rays, samples, -1)
                d_positions = part if d_positions is None else d_positions + part
            if i > 0:
                upstream = linear(upstream, net.transposed[i][: net.width])
        return d_positions, d_view.view(rays, samples, -1).sum(dim=1).float(), None


def linear(
    rows: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor | None = None, relu: bool = False
) -> torch.Tensor:
    if _HAS_ONEDNN and (rows.dtype == torch.float32 or torch.ops.mkldnn._is_mkldnn_bf16_supported()):
        return torch.ops.mkldnn._linear_pointwise(rows, weight, bias, "relu" if relu else "none", [], "")
    result = F.linear(rows, weight, bias)
    return result.relu_() if relu else result


def _through_relu(upstream: torch.Tensor, activation: torch.Tensor) -> torch.Tensor:
    return torch.ops.aten.threshold_backward.grad_input(upstream, activation, 0, grad_input=upstream)
