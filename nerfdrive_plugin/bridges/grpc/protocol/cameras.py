"""Lenses and shutters, to and from their messages. Whole coordinates are pixel centres, as in OpenCV."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyfit

from nerfdrive_plugin.bridges.grpc.protocol.ftheta import WIDEST_RAD, FthetaLens
from nerfdrive_plugin.bridges.grpc.protocol.poses import pose_fields
from nerfdrive_plugin.bridges.grpc.protocol.schema import Polynomial, ShutterType
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.geometry.lenses import FisheyeLens, Lens, OpenCvLens
from nerfdrive_plugin.geometry.readout import MAX_READOUT_S, Readout

FTHETA_DEGREES = range(1, 6)
"""Of the terms of the polynomials that we fit. The centre stays where it is, so there is no constant."""
MAX_FTHETA_TERMS = 16
"""No calibration has more."""
MAX_FTHETA_STRETCH = 4.0
"""Between its two axes. A real lens has about 1, and a linear_cde that was left empty has 0."""


def nearest_described(lens: Lens) -> Lens:
    """The lens itself, if the protocol has its model. It has neither Mei's, nor OpenCV's tilt."""
    if type(lens) is OpenCvLens:
        return replace(lens, distortion=lens.distortion[:12])
    if isinstance(lens, FisheyeLens | FthetaLens):
        return lens
    angles, radii = _profile(lens)
    forward = polyfit(angles, radii, FTHETA_DEGREES)
    curve = FthetaLens(lens.width, lens.height, fx=1.0, fy=1.0, cx=lens.cx, cy=lens.cy, distortion=tuple(forward))
    return replace(curve, cde=(lens.fx / lens.fy, 0.0, 0.0), max_angle=float(angles[-1]))


def camera_fields(name: str, lens: Lens, rig_from_camera: np.ndarray, readout: Readout) -> Fields:
    """`lens` is one that `nearest_described` gave."""
    shutter = ShutterType[f"ROLLING_{readout.direction.upper()}"] if readout.seconds else ShutterType.GLOBAL
    spec = {"logical_id": name, "resolution_w": lens.width, "resolution_h": lens.height, "shutter_type": shutter.value}
    return {"logical_id": name, "rig_to_camera": pose_fields(rig_from_camera), "intrinsics": spec | _model_fields(lens)}


def lens_from(spec: Message) -> Lens:
    """At the size of the spec. Raises ValueError, or NotImplementedError for what is valid and cannot be drawn."""
    if spec.HasField("bivariate_windshield_model_param"):
        raise NotImplementedError("a windshield's distortion is not drawn. Leave it out of the camera")
    if not (spec.resolution_w and spec.resolution_h):
        raise ValueError("the camera's intrinsics lack the resolution that they hold for")
    for field, convert in _MODELS.items():
        if spec.HasField(field):
            return convert(getattr(spec, field), spec.resolution_w, spec.resolution_h)
    raise ValueError(f"the camera's intrinsics have none of {', '.join(_MODELS)}")


def readout_from(spec: Message, seconds: float) -> Readout:
    """For a frame of that length."""
    if spec.shutter_type in (ShutterType.UNKNOWN, ShutterType.GLOBAL):
        return Readout()
    if seconds > MAX_READOUT_S:
        raise ValueError(f"a rolling shutter takes {MAX_READOUT_S} s at most, and this frame lasts {seconds:g} s")
    direction = ShutterType(spec.shutter_type).name.removeprefix("ROLLING_").lower()
    return Readout.towards(direction, seconds)


def _model_fields(lens: Lens) -> Fields:
    centre = {"principal_point_x": float(lens.cx), "principal_point_y": float(lens.cy)}
    if isinstance(lens, FthetaLens):
        return {"ftheta_param": centre | _ftheta_fields(lens)}
    common = centre | {"focal_length_x": float(lens.fx), "focal_length_y": float(lens.fy)}
    if isinstance(lens, FisheyeLens):
        return {"opencv_fisheye_param": common | {"radial_coeffs": lens.distortion, "max_angle": _rim_angle(lens)}}
    k1, k2, p1, p2, k3, k4, k5, k6, *prism = _padded(lens.distortion[:12], 12, "terms")
    terms = {"radial_coeffs": [k1, k2, k3, k4, k5, k6], "tangential_coeffs": [p1, p2], "thin_prism_coeffs": prism}
    return {"opencv_pinhole_param": common | terms}


def _ftheta_fields(lens: FthetaLens) -> Fields:
    """Readers take either polynomial, so the other one is fitted."""
    angles, radii = _profile(lens)
    c, d, e = lens.cde
    stretch = lens.fx / lens.fy
    return {
        "reference_poly": Polynomial.ANGLE_TO_PIXELDIST.value,
        "angle_to_pixeldist_poly": polyfit(angles, radii, FTHETA_DEGREES).tolist(),
        "pixeldist_to_angle_poly": polyfit(radii, angles, FTHETA_DEGREES).tolist(),
        "max_angle": float(angles[-1]),
        "linear_cde": {"linear_c": stretch * c, "linear_d": stretch * d, "linear_e": e},
    }


def _profile(lens: Lens) -> tuple[np.ndarray, np.ndarray]:
    """Even angles from the axis to the rim, and the pixels that each lies from the centre, up and down on average."""
    angles = np.linspace(0, _rim_angle(lens), 200)
    downwards = np.column_stack([0 * angles, np.sin(angles), np.cos(angles)])
    _, (below, above), is_short_of_the_fold = lens.to_plane(np.array([downwards, downwards * [1, -1, 1]]))
    is_kept = is_short_of_the_fold.all(axis=0)
    return angles[is_kept], lens.fy * (below - above)[is_kept] / 2


def _rim_angle(lens: Lens) -> float:
    """The widest angle in its picture, and a little more for the pixels between those that are tried."""
    directions, seen = lens.unproject(lens.sample_pixels())
    return float(np.arccos(directions[seen, 2].min(initial=1.0))) + np.radians(1)


def _pinhole(model: Message, width: int, height: int) -> Lens:
    k1, k2, *higher = _padded(model.radial_coeffs, 6, "radial_coeffs")
    tangential = _padded(model.tangential_coeffs, 2, "tangential_coeffs")
    prism = _padded(model.thin_prism_coeffs, 4, "thin_prism_coeffs")
    return OpenCvLens(width, height, **_intrinsics(model), distortion=(k1, k2, *tangential, *higher, *prism))


def _fisheye(model: Message, width: int, height: int) -> Lens:
    k1, k2, k3, k4 = _padded(model.radial_coeffs, 4, "radial_coeffs")
    lens = FisheyeLens(width, height, **_intrinsics(model), distortion=(k1, k2, k3, k4))
    corners = np.array([[0.0, 0], [width - 1, 0], [0, height - 1], [width - 1, height - 1]])
    directions, _ = lens.unproject(corners)
    if _max_angle(model) >= np.arccos(directions[:, 2].min()):
        return lens
    # The same curve, in the model that has a rim.
    polynomial = (0.0, 1.0, 0.0, k1, 0.0, k2, 0.0, k3, 0.0, k4)
    return FthetaLens(width, height, **_intrinsics(model), distortion=polynomial, max_angle=_max_angle(model))


def _ftheta(model: Message, width: int, height: int) -> Lens:
    gives_angles = model.reference_poly == Polynomial.PIXELDIST_TO_ANGLE or not model.angle_to_pixeldist_poly
    given = model.pixeldist_to_angle_poly if gives_angles else model.angle_to_pixeldist_poly
    polynomial = _padded(given, MAX_FTHETA_TERMS, "an f-theta polynomial")
    if not polynomial[1] > 0:
        raise ValueError("an f-theta lens's reference polynomial must rise from the centre")
    c = 1.0
    d = 0.0
    e = 0.0
    if model.HasField("linear_cde"):
        c = model.linear_cde.linear_c
        d = model.linear_cde.linear_d
        e = model.linear_cde.linear_e
    if not (1 / MAX_FTHETA_STRETCH < c < MAX_FTHETA_STRETCH and abs(d * e) < c / 2 and max(abs(d), abs(e)) < 1):
        raise ValueError("an f-theta lens's linear_cde must be near 1, 0 and 0")
    return FthetaLens(
        width,
        height,
        fx=1.0,
        fy=1.0,
        cx=model.principal_point_x,
        cy=model.principal_point_y,
        distortion=polynomial,
        gives_angles=gives_angles,
        cde=(c, d, e),
        max_angle=_max_angle(model),
    )


def _intrinsics(model: Message) -> Fields:
    focal = {"fx": model.focal_length_x, "fy": model.focal_length_y}
    centre = {"cx": model.principal_point_x, "cy": model.principal_point_y}
    if not (all(0 < value < np.inf for value in focal.values()) and np.isfinite([*centre.values()]).all()):
        raise ValueError("a lens's values must be finite, and its focal lengths positive")
    return focal | centre


def _max_angle(model: Message) -> float:
    return model.max_angle if model.max_angle > 0 else WIDEST_RAD


def _padded(terms: Sequence[float], count: int, name: str) -> tuple[float, ...]:
    if len(terms) > count or not np.isfinite(list(terms)).all():
        raise ValueError(f"{name} must be {count} finite numbers at most")
    return (*terms, *[0.0] * (count - len(terms)))


_MODELS = {"opencv_pinhole_param": _pinhole, "opencv_fisheye_param": _fisheye, "ftheta_param": _ftheta}
