"""Small learnt tables read between their entries, and back: the sky's maps and the actors' lattices.

In torch each is dozens of operations on few values, whose time is all overhead. `in_torch` has the twins.
"""

from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.scene.backends.cpu import simd
from nerfdrive_plugin.scene.backends.cpu.simd import array_of, inner


class SkyColours(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, directions: torch.Tensor, *maps: torch.Tensor) -> torch.Tensor:
        # On a strided column, the last bit of numpy's arctan2 depends on where in memory the result lies.
        x, y, z = np.ascontiguousarray(array_of(directions).reshape(-1, 3).T)
        ctx.places = np.arctan2(z, np.hypot(x, y)) / np.pi + 0.5, np.arctan2(y, x) / (2 * np.pi) + 0.5
        ctx.shapes = [layer.shape for layer in maps]
        colours = np.zeros((3, len(x)), np.float32)
        for layer in maps:
            _bilinear(array_of(layer), *ctx.places, colours, False)
        return torch.from_numpy(colours.reshape(3, *directions.shape[:-1]))

    @staticmethod
    def backward(ctx: Any, d_colours: torch.Tensor) -> tuple[Any, ...]:
        d_maps = [np.zeros(shape, np.float32) for shape in ctx.shapes]
        for d_layer in d_maps:
            _bilinear(d_layer, *ctx.places, array_of(d_colours).reshape(3, -1), True)
        return None, *map(torch.from_numpy, d_maps)


class LatticeValues(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, lattices: torch.Tensor, actors: torch.Tensor, places: torch.Tensor) -> torch.Tensor:
        ctx.where = array_of(actors), array_of(places)
        ctx.shape = lattices.shape
        values = np.zeros((len(actors), lattices.shape[-1]), np.float32)
        _trilinear(array_of(lattices), *ctx.where, values, False)
        return torch.from_numpy(values)

    @staticmethod
    def backward(ctx: Any, d_values: torch.Tensor) -> tuple[Any, ...]:
        d_lattices = np.zeros(ctx.shape, np.float32)
        _trilinear(d_lattices, *ctx.where, array_of(d_values), True)
        return torch.from_numpy(d_lattices), None, None


@inner
def _cell(place: float, cells: int) -> tuple[int, float]:
    """The cell that a place from 0 to 1 lies in, and how far through it. Any other place, NaN too, is at an end."""
    scaled = min(place, 1.0) * cells if place > 0 else 0.0
    cell = min(int(scaled), cells - 1)
    return cell, np.float32(scaled - cell)  # type: ignore[return-value]


@inner
def _share(fraction: float, far_side: int) -> float:
    return fraction if far_side else np.float32(1) - fraction  # type: ignore[return-value]


@simd.kernel
def _bilinear(
    layer: np.ndarray, latitudes: np.ndarray, longitudes: np.ndarray, colours: np.ndarray, back: bool
) -> None:
    """Adds a map's colours to `colours`, or the other way if going `back`. The map wraps round in longitude."""
    _, height, width = layer.shape
    for i in range(len(latitudes)):
        row, down = _cell(latitudes[i], height - 1)
        column, across = _cell(longitudes[i], width)
        for corner in range(4):
            y = row + (corner >> 1)
            x = column + (corner & 1)
            x = x if x < width else 0
            weight = _share(down, corner >> 1) * _share(across, corner & 1)
            for channel in range(3):
                if back:
                    layer[channel, y, x] += weight * colours[channel, i]
                else:
                    colours[channel, i] += weight * layer[channel, y, x]


@simd.kernel
def _trilinear(lattices: np.ndarray, actors: np.ndarray, places: np.ndarray, values: np.ndarray, back: bool) -> None:
    """Adds the lattices' values to `values`, or the other way if going `back`."""
    _, length, width, height, channels = lattices.shape
    for i in range(len(actors)):
        x, along = _cell(places[i, 0], length - 1)
        y, across = _cell(places[i, 1], width - 1)
        z, up = _cell(places[i, 2], height - 1)
        own = values[i]
        for corner in range(8):
            weight = _share(along, corner >> 2) * _share(across, corner & 2) * _share(up, corner & 1)
            node = lattices[actors[i], x + (corner >> 2), y + (corner >> 1 & 1), z + (corner & 1)]
            source, target = (own, node) if back else (node, own)
            for channel in range(channels):
                target[channel] += weight * source[channel]
