"""The scene file: a zip of `scene.json` and numpy arrays. It holds data only. `docs/scene-file.md` has its format."""

import io
import json
import math
import zipfile
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import arrays_from_tracks, tracks_from_arrays
from nerfdrive_plugin.geometry.lenses import LENSES
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.geometry.vehicle import Vehicle
from nerfdrive_plugin.road.arrays import arrays_from_road_map, road_map_from_arrays
from nerfdrive_plugin.road.road_map import RoadMap
from nerfdrive_plugin.scene.actors import Actors
from nerfdrive_plugin.scene.dynamics import Dynamics
from nerfdrive_plugin.scene.file.checks import check_arrays
from nerfdrive_plugin.scene.file.packing import packed, unpacked
from nerfdrive_plugin.scene.file.pictures import arrays_from_detail, detail_from_arrays
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.scene import MODULES, Scene
from nerfdrive_plugin.scene.sensors.appearance import Appearance
from nerfdrive_plugin.scene.sensors.lidar import Beams, LidarModel, Surfels
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.sensors.shutter import Shutter
from nerfdrive_plugin.scene.setting import Setting
from nerfdrive_plugin.scene.sky import Sky
from nerfdrive_plugin.support.files import prefixed, whole_file, within
from nerfdrive_plugin.support.messages import NerfdriveError

SUFFIX = ".nerfdrive"
FORMAT = "nerfdrive scene"
VERSION = 4
HEADER = "scene.json"
MAX_BYTES = 16 * 2**30
"""Of a file, unpacked."""
MAX_HEADER_BYTES = 4 * 2**20
MAX_PACKING = 50
"""How many times its own size a file of over 256 MiB may unpack to."""
DEFLATE_LEVEL = 2
"""A quick one, since the rounding has done most of the work."""
STORED_NAMES = {"ray_drop": "silence"}
"""Fields whose key in the file is not their name in the code."""
Arrays = dict[str, np.ndarray]


def write_scene(
    path: Path, scene: Scene, setting: Setting, lidar: LidarModel | None, road_map: RoadMap | None = None
) -> None:
    rig = scene.rig
    header = {
        "format": FORMAT,
        "name": setting.name,
        "cameras": [
            {"name": name, "model": lens.model, **asdict(lens)} for name, lens in zip(setting.cameras, scene.lenses)
        ],
        "downscale_factor": setting.downscale_factor,
        "start_time": setting.start_time,
        "view_distance": scene.gaussians.view_distance,
        "focal": scene.gaussians.focal,
        "planar_depth": scene.planar_depth,
        "antialiased": scene.antialiased,
        "culls": scene.culls,
        "smooth_depth": scene.smooth_depth,
        "learnt_focals": list(scene.learnt_focals),
        "pictures": len(scene.detail.sources) if scene.detail else 0,
        "refined": setting.refined,
        "lidar": lidar and lidar.name,
    }
    arrays = {"frames": np.array(setting.frames), "times": rig.times, "knots": rig.knots, "up": scene.sky.up}
    arrays |= {"path_times": rig.recorded.times, "path": rig.recorded.poses, "extrinsics": rig.recorded_extrinsics}
    arrays |= {"ecef_from_drive": setting.ecef_from_drive, "body_from_ground": setting.vehicle.body_from_ground}
    arrays |= {"outline": np.array(setting.vehicle.outline)}
    arrays |= {f"masks/{i}": mask for i, mask in enumerate(setting.masks) if mask is not None}
    arrays |= prefixed("tracks", arrays_from_tracks(scene.actors.tracks)) | prefixed(
        "parked", arrays_from_tracks(setting.parked)
    )
    for name in MODULES:
        if (module := getattr(scene, name)) is not None:
            arrays |= prefixed(name, {key: value.cpu().numpy() for key, value in module.state_dict().items()})
    if scene.gaussians.coverage is not None and scene.sky.coverage is not None:
        arrays |= {"coverage": scene.gaussians.coverage.cpu().numpy(), "sky_coverage": scene.sky.coverage}
    if lidar:
        surfels = {STORED_NAMES.get(name, name): values for name, values in vars(lidar.surfels).items()}
        arrays |= prefixed("surfels", surfels) | prefixed("beams", vars(lidar.beams)) | {"weights": lidar.weights}
    if road_map:
        arrays |= prefixed("road", arrays_from_road_map(road_map))
    if scene.detail:
        arrays |= prefixed("detail", arrays_from_detail(scene.detail))
    arrays = packed(arrays)
    header["version"] = _oldest_version(scene, arrays)
    with whole_file(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.writestr(HEADER, json.dumps(header, indent=1))
        for name, array in arrays.items():
            _write_array(archive, name, array)


def _oldest_version(scene: Scene, arrays: Arrays) -> int:
    """That holds the scene, so that older releases open what they can draw."""
    if scene.detail or scene.learnt_focals or within("packed", arrays):
        return 4
    return 3 if any(readout.by_columns for readout in scene.readouts) else 2


def _write_array(archive: zipfile.ZipFile, name: str, array: np.ndarray) -> None:
    content = io.BytesIO()
    np.lib.format.write_array(content, np.asarray(array, order="C"), allow_pickle=False)
    is_dense = name == "detail/content" or (array.dtype == np.float32 and not name.startswith("road/"))
    method = zipfile.ZIP_STORED if is_dense else zipfile.ZIP_DEFLATED
    archive.writestr(zipfile.ZipInfo(f"{name}.npy"), content.getvalue(), method, DEFLATE_LEVEL)


def read_scene(path: Path) -> tuple[Scene, Setting, LidarModel | None, RoadMap | None]:
    try:
        with zipfile.ZipFile(path) as archive:
            header = _header(path, archive)
            arrays = {m.filename[:-4]: _array(archive, m) for m in archive.infolist() if m.filename.endswith(".npy")}
        arrays = unpacked(arrays)
        check_arrays(header, arrays)
        scene = _scene(header, arrays)
        if pictures := within("detail", arrays):
            scene.detail = detail_from_arrays(str(path), pictures, scene)
        road = within("road", arrays)
        road_map = road_map_from_arrays(road) if road else None
        return scene, _setting(header, arrays), _lidar(header, arrays), road_map
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        RuntimeError,
        OverflowError,
        SyntaxError,
    ) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else " ".join(str(error).split())[:160]
        raise NerfdriveError(
            path, f"it is not a whole scene file ({detail})", "Copy it, or export it, again."
        ) from None


def _header(path: Path, archive: zipfile.ZipFile) -> dict[str, Any]:
    size = sum(m.file_size for m in archive.infolist())
    limit = min(MAX_BYTES, max(2**28, MAX_PACKING * path.stat().st_size))
    if size > limit or archive.getinfo(HEADER).file_size > MAX_HEADER_BYTES:
        cause = f"it unpacks to {size >> 20:,} MiB, which is past the limit for its size or for its {HEADER}"
        raise NerfdriveError(path, cause, "Check where it came from, or export a shorter drive.")
    if (header := json.loads(archive.read(HEADER)))["format"] != FORMAT:
        raise ValueError("it is of another format")
    if header["version"] > VERSION:
        cause = f"the scene file has version {header['version']}, and this release reads up to {VERSION}"
        raise NerfdriveError(path, cause, "Upgrade nerfdrive.")
    return header


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    """By hand, so that an array's own header cannot ask for more memory than the archive holds."""
    with archive.open(member) as file:
        if np.lib.format.read_magic(file) != (1, 0):
            raise ValueError(f"{member.filename} is of another version of .npy")
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        if fortran or dtype.kind not in "biufU" or math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{member.filename} is no plain array")
        return np.frombuffer(bytearray(file.read()), dtype).reshape(shape)


def _scene(header: dict[str, Any], arrays: Arrays) -> Scene:
    lenses = [
        LENSES[c["model"]](**{k: v for k, v in c.items() if k not in ("name", "model")}) for c in header["cameras"]
    ]
    tracks = tracks_from_arrays(within("tracks", arrays))
    knots = arrays["knots"]
    degree = math.isqrt((arrays["gaussians/table"].shape[1] - 11) // 3) - 1
    scene = Scene(
        lenses,
        Rig(Trajectory(arrays["path_times"], arrays["path"]), arrays["extrinsics"], arrays["times"], knots),
        Gaussians(degree, float(header["view_distance"]), float(header["focal"])),
        Sky(arrays["up"]),
        Actors(tracks, float(arrays["times"][-1])),
        Appearance(lenses, knots) if within("appearance", arrays) else None,
        Shutter([Readout()] * len(lenses)) if within("shutter", arrays) else None,
        Dynamics(tracks) if within("dynamics", arrays) else None,
        bool(header["planar_depth"]),
        bool(header["antialiased"]),
        culls=bool(header.get("culls")),
        smooth_depth=bool(header.get("smooth_depth")),
        learnt_focals=tuple(map(float, header.get("learnt_focals", ()))),
    )
    for name in MODULES:
        if (module := getattr(scene, name)) is not None:
            module.requires_grad_(False).load_state_dict(
                {k: torch.from_numpy(v) for k, v in within(name, arrays).items()}
            )
    if "coverage" in arrays:
        scene.gaussians.coverage = torch.from_numpy(arrays["coverage"]).float()
        scene.sky.coverage = arrays["sky_coverage"]
    return scene


def _setting(header: dict[str, Any], arrays: Arrays) -> Setting:
    return Setting(
        str(header["name"]),
        [str(camera["name"]) for camera in header["cameras"]],
        [arrays.get(f"masks/{i}") for i in range(len(header["cameras"]))],
        float(header["downscale_factor"]),
        arrays["frames"].tolist(),
        float(header["start_time"]),
        arrays["ecef_from_drive"],
        Vehicle(arrays["body_from_ground"], tuple(arrays["outline"].tolist())),
        tracks_from_arrays(within("parked", arrays)),
        bool(header["refined"]),
    )


def _lidar(header: dict[str, Any], arrays: Arrays) -> LidarModel | None:
    if header["lidar"] is None:
        return None
    surfels = [arrays[f"{'surfels'}/{STORED_NAMES.get(f.name, f.name)}"] for f in fields(Surfels)]
    beams = [arrays[f"{'beams'}/{STORED_NAMES.get(f.name, f.name)}"] for f in fields(Beams)]
    return LidarModel(str(header["lidar"]), Surfels(*surfels), Beams(*beams), arrays["weights"])
