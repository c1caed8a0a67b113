"""One page that flies along the drive, offline, on the Spark renderer for three.js."""

import base64
import json
import shutil
import subprocess
import tarfile
import tempfile
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import torch

from nerfdrive_plugin.geometry.poses import OPENCV_FROM_OPENGL
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN, QUATERNION
from nerfdrive_plugin.scene.freeze import frozen, moved
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.exports import Options
from nerfdrive_plugin.sim.exports.spz import Y_UP_FROM_DRIVE, spz_from
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.cache import cache_root
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError

THREE = "three@0.180.0"
SPARK = "@sparkjsdev/spark@0.1.10"
MODULES = {
    "three": (THREE, "build/three.module.min.js"),
    "three-core": (THREE, "build/three.core.min.js"),
    "spark": (SPARK, "dist/spark.module.min.js"),
}
FPS = 20
TILE_M = 32.0
"""Spark keeps centres in float16, which steps by 25 cm at 300 m. So each tile of the street has its own origin."""
MAX_TILED_SIZE_M = 1.0
"""Larger Gaussians, such as the sky's, are not harmed by such steps and share one tile."""


def write(path: Path, world: World, options: Options) -> str:
    scripts = {name: _member(*where).replace(b"./three.core.min.js", b"three-core") for name, where in MODULES.items()}
    scene = world.scene
    times = np.linspace(0, world.rig.times[-1], 2 + int(FPS * world.rig.times[-1]))
    empty = replace(scene, edits={track.id: Edit(removed=True) for track in world.actors})
    street = moved(frozen(empty, 0.0, options.sky), Y_UP_FROM_DRIVE)

    groups = {track.id: group for group, track in enumerate(world.actors, start=1)}
    actors = []
    for track in scene.actors.as_drawn(scene.edits):
        if len(rows := scene.gaussians.table[scene.gaussians.group == groups[track.id]]):
            poses = _poses(track.trajectory.at(times))
            actors.append(
                {
                    "splats": _text(spz_from(rows, scene.antialiased)),
                    "poses": [p if track.exists_at(t) else None for p, t in zip(poses, times)],
                }
            )
    content = {
        "street": _tiles(street, scene.antialiased),
        "actors": actors,
        "camera": _poses(world.path.at(times) @ world.extrinsics[0] @ OPENCV_FROM_OPENGL),
        "seconds": float(times[-1]),
        "across": min(world.lenses[0].field_of_view[0], 100.0),
    }
    imports = {"imports": {name: "data:text/javascript;base64," + _text(script) for name, script in scripts.items()}}
    licences = [f"{package}\n{_member(package, 'LICENSE').decode()}" for package in (THREE, SPARK)]
    template = jinja2.Template(files(__package__).joinpath("page.html").read_text("utf-8"), autoescape=True)
    page = template.render(
        name=world.setting.name, imports=json.dumps(imports), content=json.dumps(content), licences=licences
    )
    write_bytes(path, page.encode(errors="replace"))
    return f"{len(street):,} Gaussians and {len(actors)} actors"


def _tiles(rows: torch.Tensor, antialiased: bool) -> list[dict[str, Any]]:
    rows = rows.cpu()
    origins = (rows[:, MEAN:LOG_SCALE] / TILE_M).round() * TILE_M
    origins[rows[:, LOG_SCALE:QUATERNION].amax(dim=1).exp() > MAX_TILED_SIZE_M] = 0.0
    tiles = []
    for origin in origins.unique(dim=0):
        own = rows[(origins == origin).all(dim=1)]
        own[:, MEAN:LOG_SCALE] -= origin
        tiles.append({"origin": origin.tolist(), "splats": _text(spz_from(own, antialiased))})
    return tiles


def _text(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _poses(in_drive: np.ndarray) -> list[list[float]]:
    """Column by column, as three.js has them."""
    return (Y_UP_FROM_DRIVE @ in_drive).transpose(0, 2, 1).reshape(-1, 16).round(5).tolist()


def _member(package: str, name: str) -> bytes:
    """A file of an npm package. The package is fetched once, by the user's own npm, and kept in the cache."""
    archive = cache_root() / "web" / (package.lstrip("@").replace("/", "-").replace("@", "-") + ".tgz")
    remedy = f"Run `npm pack {package}` on any machine with Node.js and a network, and put its file at {archive}."
    if not archive.is_file():
        if not (npm := shutil.which("npm")):
            raise NerfdriveError(package, "the page's renderer is fetched with npm, and there is none", remedy)
        with tempfile.TemporaryDirectory() as folder:
            words = [npm, "pack", "--ignore-scripts", "--fetch-retries=0", package]
            if subprocess.run(words, cwd=folder, capture_output=True, check=False).returncode:
                raise NerfdriveError(package, "npm cannot fetch the page's renderer", remedy)
            write_bytes(archive, (Path(folder) / archive.name).read_bytes())
    try:
        with tarfile.open(archive) as tar:
            return tar.extractfile(f"package/{name}").read()  # type: ignore[union-attr]
    except (tarfile.TarError, KeyError, EOFError):
        raise NerfdriveError(archive, "it is not the whole package", remedy) from None
