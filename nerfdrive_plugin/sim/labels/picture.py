"""A simulated picture with a label for each object that shows in it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.views import covering_views
from nerfdrive_plugin.road.ground import Ground
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.scene.shot import Shot
from nerfdrive_plugin.sim.labels import masks
from nerfdrive_plugin.sim.labels.sight import Eye, Sight, Window, window_of, within
from nerfdrive_plugin.sim.labels.silhouettes import Silhouettes
from nerfdrive_plugin.sim.pictures import SimulatedPicture
from nerfdrive_plugin.sim.scenery import NOTHING
from nerfdrive_plugin.sim.simulator import BaseSimulator, Camera, cast_as_seen
from nerfdrive_plugin.sim.world import MAX_MAPPED_M, World
from nerfdrive_plugin.traffic.cast import Actor, Cast

SPLAT_MARGIN_M = 0.1
"""By so much a recorded object may stand out of its box: mirrors, and the label's own error. The rest is cut off."""
MESH_MARGIN_M = 0.6
"""A mesh is not cut by its box. A stride or a mirror stands out of it by less than this."""
MAX_SUNK_SHARE = 0.2
"""Of a box's height. Where the ground seems higher still, it is the ground that is wrong."""
LENSES = 16
"""The rays of so many are kept."""


@dataclass(frozen=True, eq=False)
class Label:
    track: Track
    window: Window
    """The smallest that holds the mask."""
    mask: np.ndarray
    """Of the window."""
    whole_window: Window
    """The smallest that holds the object's hidden pixels too."""
    occlusion: float
    """The share of its pixels that something hides."""
    in_picture: np.ndarray
    """As `Sight` has it."""
    seen: float
    """The mean of the picture's, over the mask. No camera saw a mesh."""
    time: float
    """At which its centre was exposed."""
    camera_from_object: np.ndarray
    """(4, 4) at that time."""

    @property
    def id(self) -> int:
        return Cast.number(self.track.id)

    @property
    def truncation(self) -> float:
        """The share of its box's solid angle that lies outside the picture."""
        return max(0.0, 1 - float(self.in_picture.sum()))

    @property
    def area(self) -> int:
        return int(self.mask.sum())

    @property
    def corners(self) -> list[int]:
        return corners_of(self.window)

    @property
    def shares(self) -> dict[str, float]:
        """As every format has them."""
        shares = {"occlusion": self.occlusion, "truncation": self.truncation, "seen": self.seen}
        return {name: round(share, 3) for name, share in shares.items()}


def corners_of(window: Window) -> list[int]:
    """Left, top, right and bottom, along the pixels' edges."""
    rows, columns = window
    return [columns.start, rows.start, columns.stop, rows.stop]


def drawn_actors(cast: Cast, time: float) -> list[Actor]:
    """Those that are there to be seen at that time."""
    return [actor for actor in cast if actor.track.exists_at(time) and is_drawn(actor)]


def is_drawn(actor: Actor) -> bool:
    """A scene that was trained without traffic has the boxes of what moved, and does not show it."""
    return actor.role != "parked" or actor.stands


def labels_of(
    picture: SimulatedPicture, sim: BaseSimulator, camera: Camera, index: int, body: Trajectory, time: float
) -> list[Label]:
    """For what `render_camera` gave with these arguments."""
    eye = _eye(sim, camera, index, body, time)
    cast = cast_as_seen(sim.world, sim.traffic, body.at(time), time)
    silhouettes = Silhouettes(sim.world, cast, _shots(eye, index, sim.world.device))
    shown = _distances(picture, eye)

    present = set(np.unique(picture.objects).tolist())
    sights = {}
    claims = {}
    for actor in drawn_actors(cast, time):
        number = Cast.number(actor.track.id)
        if number in present:
            sights[number] = Sight(eye, actor.track)
            if claim := _claim(actor, sights[number], silhouettes, sim.world, picture.objects, shown):
                claims[number] = claim
    ids = masks.shared_out(claims, picture.objects.shape)
    labels = (_label(sights[number], claim, ids == number, picture) for number, claim in claims.items())
    return [label for label in labels if label]


def _claim(
    actor: Actor, sight: Sight, silhouettes: Silhouettes, world: World, ids: np.ndarray, shown: np.ndarray
) -> masks.Claim | None:
    is_mesh = silhouettes.is_mesh(actor)
    rays = sight.rays(MESH_MARGIN_M, MESH_MARGIN_M) if is_mesh else sight.rays(SPLAT_MARGIN_M, margin_beneath=0.0)
    if rays is None:
        return None
    in_box = np.isfinite(rays.enters)
    alone = np.full(in_box.shape, np.inf, np.float32)
    alone[in_box] = silhouettes.distances(actor, sight.eye.directions[rays.window][in_box])
    is_own = ids[rays.window] == Cast.number(actor.track.id)
    if is_mesh:
        return masks.claim_of_mesh(rays, is_own, alone, shown[rays.window])
    is_other = ~is_own & (ids[rays.window] != NOTHING)
    road_height = _road_height(actor.track, sight.eye.time, _ground_of(world))
    return masks.claim_of_splats(rays, actor.track, road_height, alone, shown[rays.window], is_other)


def _ground_of(world: World) -> Ground:
    """A drive that is too long for a map can have labels all the same."""
    has_map = world.given_map is not None or world.path.distances[-1] <= MAX_MAPPED_M
    return (world.road_map if has_map else RoadMap.unknown()).ground


def _road_height(track: Track, time: float, ground: Ground) -> float:
    """Above the bottom of a box, which a label often has in the road. It is 0 where the ground is not known."""
    corners = track.corners(time)[::2]
    heights = np.nan_to_num(ground.heights.at(corners) - corners[:, 2])
    return float(np.clip(np.median(heights), 0, MAX_SUNK_SHARE * track.size[2]))


def _label(sight: Sight, claim: masks.Claim, mask: np.ndarray, picture: SimulatedPicture) -> Label | None:
    window = window_of(mask)
    whole = claim.covered | mask[claim.rays.window]
    whole_window = window_of(whole)
    if window is None or whole_window is None:
        return None
    return Label(
        track=sight.track,
        window=window,
        mask=mask[window].copy(),
        whole_window=within(claim.rays.window, whole_window),
        occlusion=float(1 - mask.sum() / whole.sum()),
        in_picture=sight.in_picture,
        seen=0.0 if claim.is_mesh else float(picture.seen[mask].mean()),
        time=sight.eye.time + sight.eye.offset + sight.delay,
        camera_from_object=sight.camera_from_object(sight.delay),
    )


def _eye(sim: BaseSimulator, camera: Camera, index: int, body: Trajectory, time: float) -> Eye:
    shutter = sim.world.scene.shutter
    offset = 0.0 if shutter is None else float(shutter(index)[0].detach())
    readout = Readout() if shutter is None else shutter.readout_of(index)
    return Eye(camera.lens, _directions(camera.lens), camera.body_from_camera, body, time, offset, readout)


def _shots(eye: Eye, index: int, device: torch.device) -> list[Shot]:
    drive_from_camera = eye.body.at(eye.time) @ eye.body_from_camera
    views = _views(eye.lens)
    poses = [torch.from_numpy(drive_from_camera @ view.camera_from_view).float().to(device) for view in views]
    return [Shot(view, pose, eye.time, index, eye.body) for view, pose in zip(views, poses)]


def _distances(picture: SimulatedPicture, eye: Eye) -> np.ndarray:
    """Along each ray, whatever the lens. NaN outside it."""
    return picture.depth / eye.directions[..., 2] if eye.lens.is_perspective else picture.depth


_views = lru_cache(LENSES)(covering_views)


@lru_cache(LENSES)
def _directions(lens: Lens) -> np.ndarray:
    pixels = np.stack(np.meshgrid(np.arange(lens.width), np.arange(lens.height)), axis=-1)
    directions, is_lit = lens.unproject(pixels.astype(np.float64))
    return np.where(is_lit[..., None], directions, 0).astype(np.float32)
