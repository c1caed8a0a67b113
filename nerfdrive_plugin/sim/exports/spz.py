"""Niantic's compressed splats, version 2."""

import gzip
import math
import struct
from pathlib import Path

import numpy as np
import torch

from nerfdrive_plugin.files import write_bytes
from nerfdrive_plugin.geometry.poses import pose_from
from nerfdrive_plugin.scene.freeze import frozen, moved, parts_of
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.stage import Stage

MAGIC, VERSION, COLOUR_SCALE = 0x5053474E, 2, 0.15
Y_UP_FROM_DRIVE = pose_from(np.array([[0.0, -1, 0], [0, 0, 1], [-1, 0, 0]]))
"""Right, up, back: the axes of .spz, of glTF and of three.js."""


def write(path: Path, stage: Stage, options: Options) -> str:
    rows = frozen(stage.scene, options.time, options.sky)
    rows = rows if options.axes == "drive" else moved(rows, Y_UP_FROM_DRIVE)
    write_bytes(path, spz_from(rows, stage.scene.antialiased))
    return f"{len(rows):,} Gaussians"


def spz_from(rows: torch.Tensor, antialiased: bool) -> bytes:
    parts = {name: values.numpy().astype(np.float64) for name, values in parts_of(rows.cpu()).items()}
    bits = int(np.clip(22 - math.floor(math.log2(np.abs(parts["means"]).max(initial=1.0))), 0, 12))
    fixed = np.ascontiguousarray(np.round(parts["means"] * 2**bits), "<i4").view(np.uint8).reshape(-1, 4)[:, :3]
    turns = parts["quats"][:, 1:] * np.where(parts["quats"][:, :1] < 0, -1, 1)
    columns = (
        255 / (1 + np.exp(-parts["opacities"].clip(-30, 30))),
        255 * (COLOUR_SCALE * parts["features_dc"] + 0.5),
        16 * (parts["scales"] + 10),
        127.5 * (turns + 1),
        128 * (parts["features_rest"] + 1),
    )
    header = struct.pack(
        "<IIIBBBB", MAGIC, VERSION, len(rows), math.isqrt(parts["features_rest"].shape[1] + 1) - 1, bits, antialiased, 0
    )
    packed = (column.round().clip(0, 255).astype(np.uint8).tobytes() for column in columns)
    return gzip.compress(header + fixed.tobytes() + b"".join(packed), 6, mtime=0)
