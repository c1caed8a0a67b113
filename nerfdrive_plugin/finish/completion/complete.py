"""The completion as a whole. What it adds is checked against the recorded views, and goes where it would spoil them."""

from dataclasses import replace

import numpy as np
import torch
from scipy.spatial import KDTree

from nerfdrive_plugin.assets.asset import Discs, colours_of
from nerfdrive_plugin.finish.completion import street
from nerfdrive_plugin.finish.completion.coverage import DISTANCE, SUPPORT, measure_coverage
from nerfdrive_plugin.finish.completion.parts import added, light_of, recorded_asset, within
from nerfdrive_plugin.finish.completion.sky import fill_sky
from nerfdrive_plugin.finish.completion.tints import even_out_tints
from nerfdrive_plugin.finish.completion.vehicles import closure, stand_in
from nerfdrive_plugin.finish.completion.views import Blend, RecordedView, recorded_views
from nerfdrive_plugin.finish.ground.evidence import evidence_from
from nerfdrive_plugin.finish.ground.heights import estimate_heights
from nerfdrive_plugin.geometry.boxes import arrays_from_tracks
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN
from nerfdrive_plugin.scene.freeze import moved
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.sensors.lidar import LidarModel, Surfels
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.support.cache import cached_arrays, digest
from nerfdrive_plugin.support.files import prefixed
from nerfdrive_plugin.support.files import within as unprefixed
from nerfdrive_plugin.support.messages import progress_bar

REVISION = 5
MIN_SUPPORT_PX = 0.002
"""A trained Gaussian that filled fewer pixels is held by no picture, and shows only as a floater from elsewhere."""
ROUNDS = ((0.1, slice(0, None, 4)), (0.03, slice(2, None, 4)), (0.015, slice(1, None, 2)))
"""Each has the most by which an added Gaussian may change the recorded views, in pixels times colour, and the views
that this is estimated from. Neighbouring views show much the same, so each is used in one round only."""
FEW_VIEWS = 32
"""Where there are fewer, every round takes all."""
MAX_VEHICLE_DISTANCE_M = 40.0
FINE_VEHICLE_DISTANCE_M = 8.0
"""A vehicle that stays further from the path is closed more coarsely."""
LIDAR_GAP_M = 0.2
"""A vehicle's shape stops the LiDAR where no return lies within this."""
BACKING_SPACINGS = 1.0
"""Behind a surface that a camera saw, discs stand back by this many spacings."""


def complete(scene: Scene, setting: Setting, lidar: LidarModel | None) -> LidarModel | None:
    """Changes the scene, and returns the LiDAR that goes with it. From the cache, the second time."""
    returns = lidar.surfels.means if lidar else None
    parked = arrays_from_tracks(setting.parked).values()
    key = digest("completion", REVISION, scene.gaussians.table.cpu().numpy(), returns, *parked)

    def make() -> dict[str, np.ndarray]:
        surfels = _complete(scene, setting, lidar.surfels if lidar else Surfels.none())
        columns = {name: values.cpu().numpy() for name, values in scene.gaussians.columns().items()}
        sky = {"sky": scene.sky.maps[0].detach().cpu().numpy(), "sky_coverage": np.asarray(scene.sky.coverage)}
        return prefixed("gaussians", columns) | prefixed("surfels", vars(surfels)) | sky

    arrays = cached_arrays("seeds", key, make)
    scene.gaussians.replace(**{name: torch.from_numpy(v) for name, v in unprefixed("gaussians", arrays).items()})
    scene.sky.maps[0].data.copy_(torch.from_numpy(arrays["sky"]))
    scene.sky.coverage = arrays["sky_coverage"]
    return lidar and replace(lidar, surfels=Surfels(**unprefixed("surfels", arrays)))


def _complete(scene: Scene, setting: Setting, surfels: Surfels) -> Surfels:
    views = recorded_views(scene, setting)
    measure_coverage(scene, views)
    gaussians = scene.gaussians
    assert gaussians.coverage is not None
    gaussians.keep((gaussians.coverage[:, SUPPORT] > MIN_SUPPORT_PX) | (gaussians.on_road > 0))
    fill_sky(scene.sky)
    even_out_tints(gaussians)

    path = scene.rig.recorded.at(scene.rig.times)[:, :3, 3]
    before, street_parts, new_ground = _street(scene, setting, surfels[surfels.group == 0], views, path)
    vehicle_parts, new_shells = _vehicles(scene, setting, surfels, path)
    gaussians.extend(*street_parts, *vehicle_parts)
    for max_harm, some in progress_bar(ROUNDS, "Closing the street", len(ROUNDS)):
        chosen = slice(None) if len(views) < FEW_VIEWS else some
        harm = _harm(scene, views[chosen], before[chosen]) * len(views) / len(views[chosen])
        is_made_up = gaussians.coverage[:, DISTANCE] == 0
        gaussians.keep(~is_made_up | (harm < max_harm))
    joined = Surfels.joined([surfels, new_ground, *new_shells])
    return joined[np.argsort(joined.group, kind="stable")]


def _street(
    scene: Scene, setting: Setting, surfels: Surfels, views: list[RecordedView], path: np.ndarray
) -> tuple[list[torch.Tensor], list[dict[str, torch.Tensor]], Surfels]:
    """The recorded views as they are now, the street's new Gaussians, and the LiDAR's ground beneath parked cars."""
    on_vehicle = np.zeros(len(surfels), bool)
    for track in setting.parked:
        on_vehicle |= track.is_vehicle & within(track, surfels.means)
    painter = street.Painter(*street.discs_from(surfels[~on_vehicle], path))
    rigid = replace(scene, dynamics=None, edits={})  # As `Blend` draws it.
    before = []
    for view in progress_bar(views, "Colouring the LiDAR", len(views)):
        picture = rigid.render(view.shot)
        on_street = scene.gaussians.group[picture["row"][..., 0]] == 0
        painter.look(view.shot, picture, (on_street & (view.usable > 0)).cpu().numpy())
        before.append(picture["rgb"].permute(2, 0, 1).half())

    evidence = evidence_from(scene, setting, surfels, street.seen_street(scene))
    heights = estimate_heights(evidence, reach=street.CARPET_REACH_M)
    discs = painter.painted(heights)
    is_ground = street.is_ground(discs, heights)
    if len(discs):
        to_discs = discs.points - path[KDTree(path).query(discs.points)[1]] - [0, 0, 1]
        away = discs.normals * np.sign((discs.normals * to_discs).sum(axis=1, keepdims=True))
        backing = BACKING_SPACINGS * discs.spacing * np.isfinite(painter.nearest) * np.where(is_ground, 0.3, 1.0)
        discs = replace(discs, points=discs.points + backing[:, None] * away)
    carpet = street.carpet(discs[is_ground] if is_ground.any() else _trained_road(scene), heights, path)
    beneath_cars = np.zeros(len(carpet), bool)
    for track in setting.parked:
        beneath_cars |= within(track, carpet.points + np.array([0, 0, track.size[2] / 2]), margin=1.0)

    def columns(part: Discs, on_road: bool) -> dict[str, torch.Tensor]:
        return added(scene, part.rows(), 0, KDTree(path).query(part.points)[0], on_road)

    parts = [columns(discs[~is_ground], False), columns(discs[is_ground], True), columns(carpet, True)]
    return before, parts, carpet[beneath_cars].surfels()


def _trained_road(scene: Scene) -> Discs:
    rows = scene.gaussians.table[scene.gaussians.on_road > 0]
    points = rows[:, MEAN:LOG_SCALE].cpu().numpy()
    return Discs(points, np.zeros_like(points), colours_of(rows), np.zeros(len(points)))


def _vehicles(
    scene: Scene, setting: Setting, surfels: Surfels, path: np.ndarray
) -> tuple[list[dict[str, torch.Tensor]], list[Surfels]]:
    """What each vehicle near the path lacks, for the camera and for the LiDAR."""
    light = light_of(scene)
    parts = []
    shells = []
    for group, track in [*enumerate(scene.actors.tracks, start=1), *((0, track) for track in setting.parked)]:
        distance = float(KDTree(path).query(track.trajectory.positions)[0].min())
        if distance > MAX_VEHICLE_DISTANCE_M:
            continue
        asset = recorded_asset(scene, surfels, track, group)
        if not track.is_vehicle:
            if group and (person := stand_in(asset, light)):
                parts.append(added(scene, person.rows, group, distance))
            continue
        closed = closure(asset, light, coarseness=np.sqrt(max(distance / FINE_VEHICLE_DISTANCE_M, 1.0)))
        pose = np.eye(4) if group else track.resting_pose
        parts += [added(scene, moved(rows, pose), group, distance) for rows in (closed.mirrored, closed.shell.rows())]
        is_gap = KDTree(asset.surfels.means).query(closed.lidar_shell.means)[0] > LIDAR_GAP_M
        shells.append(closed.lidar_shell[is_gap].moved(pose, group))
    return parts, shells


@torch.no_grad()
def _picture(scene: Scene, view: RecordedView, blend: Blend) -> torch.Tensor:
    return scene.develop(view.shot, blend.raster).clamp_(0, 1)


def _harm(scene: Scene, views: list[RecordedView], before: list[torch.Tensor]) -> torch.Tensor:
    """(N,) each Gaussian's share of how much the recorded views have changed."""
    harm = scene.gaussians.table.new_zeros(len(scene.gaussians))
    for view, picture in zip(views, before):
        blend = Blend(scene, view)
        change = (_picture(scene, view, blend) - picture).abs().amax(dim=0)
        harm.index_add_(0, blend.indices, blend.shares(change))
    return harm
