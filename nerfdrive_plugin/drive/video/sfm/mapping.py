"""Structure from motion, by pycolmap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import pycolmap

from nerfdrive_plugin.drive.video.sfm.keyframes import followed
from nerfdrive_plugin.drive.video.sfm.lens import USUAL_FOCAL, with_its_lens
from nerfdrive_plugin.geometry.lenses import FisheyeLens, Lens, OpenCvLens
from nerfdrive_plugin.geometry.poses import degrees_of, invert, pose_from
from nerfdrive_plugin.support.messages import NerfdriveError, progress_bar
from nerfdrive_plugin.support.parallel import core_count

FEATURES = 2000
PEAK_THRESHOLD = 0.002
"""A third of COLMAP's own, so that asphalt has features too."""
MIN_PIXELS = 250_000
"""A smaller picture is doubled in size before its features are found, which takes four times as long."""
NEIGHBOURS = 5
"""Each keyframe is matched with so many after it."""
MIN_TURN_DEG = 10.0
"""A wrong focal length only stretches the map of a camera that turns less. It bends that of one that turns more."""
SETTLED_FOCAL = 0.1
"""A share. Once the estimate is so near the focal length that a map was made with, that map is kept."""
MAX_ATTEMPTS = 3
"""At a map, each with the lens that the one before gave."""
MIN_PLACED_SHARE = 0.85
"""Of the keyframes. A map that holds fewer is only a piece of the path."""
MIN_ANGLE_DEG = 0.7
"""Between two rays to a point. A car drives towards what it sees, so COLMAP's own limits leave no points."""
MIN_FIRST_ANGLE_DEG = 1.5
MAX_FIRST_ERROR_PX = 1.0
"""In the pair that a map starts from. COLMAP's 4 px let distant trees and the traffic that keeps pace fit one motion,
in which the camera circles that traffic, and every later frame follows it."""
GLOBAL_GROWTH = 1.5
"""The whole map is adjusted when it has grown by this factor, so that the work stays in proportion to its length."""
MIN_INLIERS = 20
MAX_ERROR_PX = 2.0
BATCH = 8
"""Pictures between two updates of the progress bar."""
HALF_PIXEL = 0.5
"""COLMAP has a pixel's corner at whole numbers, and we have its middle there."""


@dataclass(frozen=True, eq=False)
class Map:
    """In a frame and a unit of its own."""

    model: Any
    pictures: Path

    @property
    def images(self) -> dict[int, Any]:
        """By frame, in order."""
        placed = (self.model.images[key] for key in self.model.reg_image_ids())
        return dict(sorted((int(Path(image.name).stem), image) for image in placed))

    @property
    def camera(self) -> Any:
        return next(iter(self.model.cameras.values()))

    def lens(self) -> Lens:
        """The one that was estimated."""
        focal, cx, cy, radial = map(float, self.camera.params)
        size = self.camera.width, self.camera.height
        return OpenCvLens(*size, focal, focal, cx - HALF_PIXEL, cy - HALF_PIXEL, (radial, 0.0, 0.0, 0.0, 0.0))

    def points(self) -> np.ndarray:
        return np.array([point.xyz for point in self.model.points3D.values()]).reshape(-1, 3)

    def turn_deg(self) -> float:
        """The furthest that the camera turns from how it began."""
        poses = np.array([pose_of(image.cam_from_world()) for image in self.images.values()])
        return float(np.max(degrees_of((invert(poses[0]) @ poses)[:, :3, :3])))

    def is_whole(self) -> bool:
        return self.model.num_reg_images() >= MIN_PLACED_SHARE * len(list(self.pictures.iterdir()))

    def grey(self, image: Any) -> np.ndarray:
        return cv2.imread(str(self.pictures / image.name), cv2.IMREAD_GRAYSCALE)

    def locate(self, grey: np.ndarray, neighbours: Sequence[Any]) -> np.ndarray | None:
        """map_from_camera of a picture that adds nothing to the map, by its neighbouring keyframes' points."""
        pixels = []
        points = []
        for image in neighbours:
            if not (observed := image.get_observation_points2D()):
                continue
            start = np.array([one.xy for one in observed]) - HALF_PIXEL
            there, kept = followed(self.grey(image), grey, start)
            pixels += list(there[kept] + HALF_PIXEL)
            points += [self.model.points3D[one.point3D_id].xyz for one, keep in zip(observed, kept) if keep]
        if len(pixels) < MIN_INLIERS:
            return None
        options = {"ransac": {"max_error": MAX_ERROR_PX, "random_seed": 0}}
        found = pycolmap.estimate_and_refine_absolute_pose(np.array(pixels), np.array(points), self.camera, options)
        return pose_of(found["cam_from_world"]) if found and found["num_inliers"] >= MIN_INLIERS else None


def pose_of(camera_from_map: Any) -> np.ndarray:
    matrix = camera_from_map.matrix()
    return invert(pose_from(matrix[:, :3], matrix[:, 3]))


def make_maps(pictures: Path, usable: np.ndarray, lens: Lens | None) -> list[Map]:
    """Of the keyframes in the folder, the largest first. Its parent takes COLMAP's files."""
    pycolmap.logging.minloglevel = pycolmap.logging.Level.FATAL.value
    database = pictures.parent / "features.db"
    names = sorted(path.name for path in pictures.iterdir())
    _find_features(database, pictures, names, usable, lens)
    matching = {"num_threads": core_count(), "use_gpu": False}
    pairing = {"overlap": NEIGHBOURS, "quadratic_overlap": False}
    verification = {"detect_watermark": False, "ransac": {"random_seed": 0}}
    for _ in progress_bar([database], "Matching features", 1):
        pycolmap.match_sequential(database, matching, pairing, verification, pycolmap.Device.cpu)
    return _maps(database, pictures) if lens else _maps_with_a_lens(database, pictures)


def _maps_with_a_lens(database: Path, pictures: Path) -> list[Map]:
    """The lens is held while a map grows, since its first few pictures fit any lens, and is estimated afterwards."""
    maps: list[Map] = []
    for _ in range(MAX_ATTEMPTS):
        attempt = _maps(database, pictures)
        if not attempt or (maps and maps[0].is_whole() and not attempt[0].is_whole()):
            break
        maps = attempt
        held_focal = maps[0].camera.focal_length
        largest = Map(with_its_lens(maps[0].model), pictures)
        pycolmap.ObservationManager(largest.model).filter_all_points3D(MAX_ERROR_PX, MIN_ANGLE_DEG)
        largest.model.update_point_3d_errors()
        maps[0] = largest
        is_settled = abs(largest.camera.focal_length / held_focal - 1) < SETTLED_FOCAL
        if is_settled or (largest.is_whole() and largest.turn_deg() < MIN_TURN_DEG):
            break
        with pycolmap.Database.open(database) as opened:
            opened.update_camera(largest.camera)
    return maps


def _find_features(database: Path, pictures: Path, names: list[str], usable: np.ndarray, lens: Lens | None) -> None:
    mask = pictures.parent / "mask.png"
    cv2.imwrite(str(mask), usable.astype(np.uint8) * 255)
    reader: dict[str, Any] = {"camera_mask_path": mask}
    reader |= _as_colmap(lens) if lens else _usual_camera(*usable.shape)
    sift = {"max_num_features": FEATURES, "peak_threshold": PEAK_THRESHOLD, "upright": True}
    sift["first_octave"] = -1 if usable.size < MIN_PIXELS else 0
    options = {"num_threads": core_count(), "sift": sift}
    starts = range(0, len(names), BATCH)
    for start in progress_bar(starts, "Finding features", len(starts)):
        batch = names[start : start + BATCH]
        pycolmap.extract_features(
            database, pictures, batch, pycolmap.CameraMode.SINGLE, reader, options, pycolmap.Device.cpu
        )
        reader["existing_camera_id"] = 1


def _maps(database: Path, pictures: Path) -> list[Map]:
    """With the database's lens, the largest first."""
    options = pycolmap.IncrementalPipelineOptions(
        num_threads=core_count(),
        random_seed=0,
        extract_colors=False,
        min_model_size=4,
        ba_refine_focal_length=False,
        ba_refine_extra_params=False,
        ba_global_frames_ratio=GLOBAL_GROWTH,
        ba_global_points_ratio=GLOBAL_GROWTH,
        ba_global_max_refinements=2,
        ba_global_max_num_iterations=30,
        ba_local_max_refinements=1,
        ba_local_max_num_iterations=10,
    )
    mapper = options.mapper
    mapper.abs_pose_refine_focal_length = False
    mapper.abs_pose_refine_extra_params = False
    mapper.init_max_error = MAX_FIRST_ERROR_PX
    mapper.init_max_forward_motion = 1.0
    mapper.init_min_tri_angle = MIN_FIRST_ANGLE_DEG
    mapper.init_min_num_inliers = 60
    mapper.abs_pose_min_num_inliers = MIN_INLIERS
    mapper.filter_max_reproj_error = MAX_ERROR_PX
    mapper.filter_min_tri_angle = MIN_ANGLE_DEG
    mapper.ba_local_min_tri_angle = MIN_ANGLE_DEG
    options.triangulation.min_angle = MIN_ANGLE_DEG
    output = pictures.parent / "models"
    output.mkdir(exist_ok=True)
    keyframes = list(pictures.iterdir())
    steps = iter(progress_bar(keyframes, "Placing keyframes", len(keyframes)))
    advance = partial(next, steps, None)
    models = pycolmap.incremental_mapping(database, pictures, output, options, next_image_callback=advance)
    list(steps)
    return sorted((Map(model, pictures) for model in models.values()), key=lambda one: -one.model.num_reg_images())


def _usual_camera(height: int, width: int) -> dict[str, str]:
    """Given as known. COLMAP would otherwise take a focal length from the first two pictures alone."""
    focal = USUAL_FOCAL * max(height, width)
    return {"camera_model": "SIMPLE_RADIAL", "camera_params": f"{focal},{width / 2},{height / 2},0"}


def _as_colmap(lens: Lens) -> dict[str, str]:
    if not isinstance(lens, OpenCvLens | FisheyeLens):
        raise NerfdriveError("--calibration", f"a video cannot have the model {lens.model}", "Give OpenCV's.")
    model, count = ("OPENCV_FISHEYE", 4) if isinstance(lens, FisheyeLens) else ("FULL_OPENCV", 8)
    distortion = [*lens.distortion, *[0.0] * count][:count]
    values = [lens.fx, lens.fy, lens.cx + HALF_PIXEL, lens.cy + HALF_PIXEL, *distortion]
    return {"camera_model": model, "camera_params": ",".join(str(float(value)) for value in values)}
