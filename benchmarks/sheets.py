"""A contact sheet of the shipped scenarios on one street, to look at."""

from collections.abc import Sequence

import cv2
import numpy as np
from PIL import Image

from benchmarks.harness import Settings
from benchmarks.whole import scene_of
from nerfdrive_plugin import Simulator
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.support.shipped import shipped

TILE_PX = (400, 225)
DISTANCES_M = (18.0, 9.0)
"""From the camera to the actor."""
COLUMNS = 4
TILE_RAD = 0.8
"""How much of the picture's width a tile shows."""
MOMENTS_S = np.arange(0.0, 6.0, 0.05)


def measure(settings: Settings) -> str:
    scene_of(settings)
    path = settings.output / "sheet.jpg"
    Image.fromarray(contact_sheet(Simulator.open(settings.scene()))).save(path, quality=88)
    return f"![The shipped scenarios]({path.name})"


def contact_sheet(sim: Simulator, distances: Sequence[float] = DISTANCES_M, columns: int = COLUMNS) -> np.ndarray:
    """Each scenario has another seed, so the looks differ."""
    tiles = []
    for seed, name in enumerate(shipped("scenario")):
        sim.reset()
        try:
            tiles += _tiles(sim, name, seed, distances)
        except NerfdriveError:
            tiles += [_labelled(np.zeros((*TILE_PX[::-1], 3), np.uint8), f"{name}: no room")] * len(distances)
    tiles += [np.zeros_like(tiles[0])] * (-len(tiles) % columns)
    return np.vstack([np.hstack(tiles[start : start + columns]) for start in range(0, len(tiles), columns)])


def _tiles(sim: Simulator, name: str, seed: int, distances: Sequence[float]) -> list[np.ndarray]:
    path = sim.load_scenario(name, seed)
    track = next(actor.track for actor in sim.traffic if actor.role == "scripted")
    camera = sim.calibration(sim.cameras[0])
    poses = zip(path.at(MOMENTS_S), track.trajectory.at(MOMENTS_S))
    centres = np.array([transform(invert(ego @ camera.body_from_camera), own[None, :3, 3])[0] for ego, own in poses])
    lens = camera.lens
    width = min(round(TILE_RAD * lens.fx), lens.width)
    height = min(width * TILE_PX[1] // TILE_PX[0], lens.height)
    pixels, is_in_view = lens.project(centres)
    tiles = []
    for distance in distances:
        i = int(np.where(is_in_view, np.abs(centres[:, 2] - distance), np.inf).argmin())
        x, y = pixels[i]
        left = int(np.clip(x - width / 2, 0, lens.width - width))
        top = int(np.clip(y - height / 2, 0, lens.height - height))
        picture = sim.camera(sim.cameras[0], path.at(MOMENTS_S[i]), MOMENTS_S[i], path).rgb
        tile = cv2.resize(picture[top : top + height, left : left + width], TILE_PX, interpolation=cv2.INTER_CUBIC)
        tiles.append(_labelled(tile, f"{name}, {centres[i, 2]:.0f} m"))
    return tiles


def _labelled(tile: np.ndarray, text: str) -> np.ndarray:
    (width, height), _ = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 0.45, 1)
    tile[: height + 10, : width + 10] //= 3
    return cv2.putText(tile, text, (5, height + 4), cv2.FONT_HERSHEY_SIMPLEX, 0.45, (255, 255, 255), 1, cv2.LINE_AA)
