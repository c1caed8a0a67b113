"""Niantic's compressed splats, version 3."""

import gzip
import math
import struct
from pathlib import Path

import numpy as np
import torch

from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.scene.freeze import frozen, moved, parts_of
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.files import write_bytes

MAGIC = 0x5053474E
VERSION = 3
"""Version 2 keeps x, y and z of a quaternion in a byte each, which tilts the road by degrees."""
COLOUR_SCALE = 0.15
Y_UP_FROM_DRIVE = pose_from(np.array([[0.0, -1, 0], [0, 0, 1], [-1, 0, 0]]))
"""Right, up, back: the axes of .spz, of glTF and of three.js."""


def write(path: Path, world: World, options: Options) -> str:
    rows = frozen(world.scene, options.time, options.sky)
    rows = rows if options.axes == "drive" else moved(rows, Y_UP_FROM_DRIVE)
    write_bytes(path, spz_from(rows, world.scene.antialiased))
    return f"{len(rows):,} Gaussians"


def spz_from(rows: torch.Tensor, antialiased: bool) -> bytes:
    parts = {name: values.numpy().astype(np.float64) for name, values in parts_of(rows.cpu()).items()}
    bits = int(np.clip(22 - math.floor(math.log2(np.abs(parts["means"]).max(initial=1.0))), 0, 12))
    fixed = np.ascontiguousarray(np.round(parts["means"] * 2**bits), "<i4").view(np.uint8).reshape(-1, 4)[:, :3]
    columns = (
        255 / (1 + np.exp(-parts["opacities"].clip(-30, 30))),
        255 * (COLOUR_SCALE * parts["features_dc"] + 0.5),
        16 * (parts["scales"] + 10),
        _smallest_three(parts["quats"]),
        128 * (parts["features_rest"] + 1),
    )
    header = struct.pack(
        "<IIIBBBB", MAGIC, VERSION, len(rows), math.isqrt(parts["features_rest"].shape[1] + 1) - 1, bits, antialiased, 0
    )
    packed = (column.round().clip(0, 255).astype(np.uint8).tobytes() for column in columns)
    return gzip.compress(header + fixed.tobytes() + b"".join(packed), 6, mtime=0)


def _smallest_three(quaternions: np.ndarray) -> np.ndarray:
    """(N, 4) bytes: the index of the largest of x, y, z and w in 2 bits, then a sign and 9 bits for each other."""
    xyzw = np.roll(quaternions, -1, axis=1)
    is_largest = np.arange(4) == np.abs(xyzw).argmax(axis=1)[:, None]
    others = xyzw[~is_largest].reshape(-1, 3) * np.sign(xyzw[is_largest])[:, None]
    fields = np.round(511 * np.abs(others) * math.sqrt(2)).astype(np.int64) + 512 * (others < 0)
    packed = is_largest.argmax(axis=1) * 2**30 + fields @ [2**20, 2**10, 1]
    return packed.astype("<u4").view(np.uint8).reshape(-1, 4)
