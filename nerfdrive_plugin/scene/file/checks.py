"""What a scene file's content must satisfy before any of it reaches a kernel, which checks no bounds."""

from typing import Any

import numpy as np

from nerfdrive_plugin.scene.formulas import row_width
from nerfdrive_plugin.scene.sensors.lidar import FEATURES, SECTORS

MAX_DURATION_S = 86_400.0
MAX_SIDE_PX = 16_384
MAX_PIXELS = 64_000_000
MAX_RAYS = 20_000_000
MAX_TWISTS = 50_000_000
MAX_PATH_M = 500_000.0
"""The closed loop keeps a table of the road for every quarter of a metre."""
MAX_VALUE = 1e9
"""Of any number. The square of a larger one comes near the end of float32."""
LIMITS = {
    "path": 1e6,
    "tracks/poses": 1e6,
    "parked/poses": 1e6,
    "detail/poses": 1e6,
    **dict.fromkeys(("tracks/sizes", "parked/sizes", "rig/body", "rig/mounting", "actors/twists"), 1e3),
    **dict.fromkeys(("extrinsics", "body_from_ground", "outline", "beams/body_from_lidar", "beams/heights"), 1e2),
    **dict.fromkeys(("rig/jitter", "beams/delays", "shutter/offsets", "shutter/readouts"), 1e2),
}
"""Lower ones, in metres or seconds, for what lies on the Earth, in a street, or on a car."""
POSES = (
    "path",
    "extrinsics",
    "body_from_ground",
    "tracks/poses",
    "parked/poses",
    "beams/body_from_lidar",
    "detail/poses",
)
RIGID_TOLERANCE = 0.05
"""How far R^T R may be from the identity: more than rounding to two decimals gives."""
ALWAYS = {
    "frames": "i frames",
    "times": "f frames",
    "knots": "f knots",
    "up": "f 3",
    "path_times": "f path",
    "path": "f path 4 4",
    "extrinsics": "f cameras 4 4",
    "ecef_from_drive": "f 4 4",
    "body_from_ground": "f 4 4",
    "outline": "f 4",
    "gaussians/table": "f rows width",
    "gaussians/group": "i rows",
    "actors/twists": "f tracks twists 6",
    **{f"gaussians/{name}": f"{kind} rows" for name, kind in (("distance", "f"), ("reach", "f"), ("on_road", "u"))},
}
"""Each array's kind of number, then its dimensions. Those of one name must be equal."""
OF_TRACKS = {
    "ids": "U {}",
    "kinds": "U {}",
    "sizes": "f {} 3",
    "spans": "f {} 2",
    "model_labelled": "b {}",
    "counts": "i {}",
}
OF_TRACKS |= {"times": "f {}-poses", "poses": "f {}-poses 4 4"}
OF_COVERAGE = {"coverage": "f rows 5", "sky_coverage": "f 96 192"}
OF_DETAIL = {
    "detail/pinholes": "f pictures 6",
    "detail/cameras": "i pictures",
    "detail/times": "f pictures",
    "detail/poses": "f pictures 4 4",
    "detail/sizes": "i pictures 2",
    "detail/content": "u bytes",
}
OF_LIDAR = {
    "surfels/means": "f surfels 3",
    "surfels/axes": "f surfels 2 3",
    "surfels/group": "i surfels",
    **{f"surfels/{name}": "f surfels" for name in ("opacities", "intensity", "silence")},
    "beams/body_from_lidar": "f 4 4",
    "beams/elevations": "f lasers",
    "beams/heights": "f lasers",
    "beams/delays": "f steps",
    "beams/furthest": "f",
    "beams/bias": f"f lasers {SECTORS}",
    "weights": f"f {FEATURES}",
}


def check_arrays(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Raises ValueError or KeyError."""
    wanted = ALWAYS | (OF_LIDAR if header["lidar"] is not None else {})
    wanted |= OF_COVERAGE if "coverage" in arrays else {}
    wanted |= OF_DETAIL if any(name.startswith("detail/") for name in arrays) else {}
    wanted |= {f"{part}/{name}": form.format(part) for part in ("tracks", "parked") for name, form in OF_TRACKS.items()}
    sizes = {"cameras": len(header["cameras"])}
    for name, form in wanted.items():
        kind, *dimensions = form.split()
        expected = [int(d) if d.isdigit() else sizes.setdefault(d, n) for d, n in zip(dimensions, arrays[name].shape)]
        _need(
            arrays[name].dtype.kind == kind
            and list(arrays[name].shape) == expected
            and len(expected) == len(dimensions),
            name,
        )
    _check_values(arrays)
    for name in ("times", "knots", "path_times"):
        _need(
            len(arrays[name]) > 0 and (np.diff(arrays[name]) > 0).all() and np.abs(arrays[name]).max() < MAX_DURATION_S,
            name,
        )
    _need(sizes["tracks"] * arrays["times"][-1] * 24 + sizes["cameras"] * sizes["knots"] < MAX_TWISTS, "tracks")
    for part in ("tracks", "parked"):
        counts = arrays[f"{part}/counts"]
        _need(
            (counts > 0).all() and counts.sum() == sizes[f"{part}-poses"] and (arrays[f"{part}/sizes"] > 0).all(), part
        )
        _need(all((np.diff(own) > 0).all() for own in np.split(arrays[f"{part}/times"], counts.cumsum())), part)
    _need(sizes["width"] in map(row_width, range(4)) and (np.diff(arrays["gaussians/group"]) >= 0).all(), "gaussians")
    for name in {"gaussians/group", "surfels/group"} & wanted.keys():
        _need(((arrays[name] >= 0) & (arrays[name] <= sizes["tracks"])).all(), name)
    _need(
        sizes.get("lasers", 0) * sizes.get("steps", 0) < MAX_RAYS and (arrays["gaussians/on_road"] <= 1).all(), "beams"
    )
    _need(
        1 <= header["downscale_factor"] < 1e4 and 0 < header["focal"] < 1e7 and 0 < sizes["cameras"] < 100, "scene.json"
    )
    focals = np.array(header.get("learnt_focals", ()), float)
    _need(focals.shape in ((0,), (sizes["cameras"],)) and (focals > 0).all(), "scene.json")
    _need(header.get("pictures", 0) == sizes.get("pictures", 0), "scene.json")
    if "pictures" in sizes:
        _check_detail(arrays, sizes["cameras"])
    for i, camera in enumerate(header["cameras"]):
        width = camera["width"]
        height = camera["height"]
        mask = arrays.get(f"masks/{i}")
        _need(
            all(isinstance(n, int) and 0 < n <= MAX_SIDE_PX for n in (width, height)) and width * height <= MAX_PIXELS,
            "a lens",
        )
        values = np.array(
            [camera[key] for key in ("fx", "fy", "cx", "cy")] + [camera.get("xi", 0), *camera["distortion"]], float
        )
        _need(np.isfinite(values).all() and values[:2].min() > 0, "a lens")
        _need(mask is None or (mask.dtype == bool and mask.shape == (height, width)), "a mask")


def _check_detail(arrays: dict[str, np.ndarray], cameras: int) -> None:
    sides = arrays["detail/pinholes"][:, :2]
    sizes = arrays["detail/sizes"]
    content = arrays["detail/content"]
    _need(len(sides) and (arrays["detail/pinholes"][:, :4] > 0).all(), "detail/pinholes")
    _need(sides.max() <= MAX_SIDE_PX and sides.prod(axis=1).max() <= MAX_PIXELS, "detail/pinholes")
    _need(((arrays["detail/cameras"] >= 0) & (arrays["detail/cameras"] < cameras)).all(), "detail/cameras")
    _need(content.dtype == np.uint8 and (sizes > 0).all() and sizes.sum() == len(content), "detail/sizes")


def _check_values(arrays: dict[str, np.ndarray]) -> None:
    for name, array in arrays.items():
        if array.dtype.kind == "f" and array.size:
            limit = np.inf if name.startswith(("coverage", "tracks/spans", "parked/spans")) else MAX_VALUE
            limit = LIMITS.get(name, limit)
            _need(-limit < array.min() and array.max() < limit, name)
    for name in arrays.keys() & POSES:
        _need(arrays[name].shape[-2:] == (4, 4) and _is_rigid(arrays[name]), name)
    steps = np.diff(arrays["path"][:, :3, 3], axis=0)
    _need(np.linalg.norm(steps, axis=1).sum() < MAX_PATH_M, "path")
    back, front, right, left = arrays["outline"]
    _need(back < front and right < left, "outline")
    _need(abs(np.linalg.norm(arrays["up"]) - 1) < RIGID_TOLERANCE, "up")


def _is_rigid(poses: np.ndarray) -> bool:
    rotations = poses[..., :3, :3]
    errors = np.abs(rotations @ np.swapaxes(rotations, -1, -2) - np.eye(3))
    has_its_last_row = np.allclose(poses[..., 3, :], [0, 0, 0, 1], atol=RIGID_TOLERANCE)
    return has_its_last_row and bool((errors < RIGID_TOLERANCE).all() and (np.linalg.det(rotations) > 0).all())


def _need(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} is malformed")
