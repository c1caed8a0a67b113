"""The contrast, the black and the sharpness of a scene's pictures, which an inserted actor has to share."""

import cv2
import numpy as np
import torch

from nerfdrive_plugin.assets.drawing.response import Response
from nerfdrive_plugin.assets.mesh import GAMMA
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.shot import Shot

MOMENTS = (0.15, 0.5, 0.85)
"""Shares of the drive at which the front camera's picture is looked at."""
MAX_SIZE_PX = (800, 450)
"""Of a larger picture, only the middle."""
BLACK_SHARE = 0.002
"""Of a street's pixels, so many are as good as black."""
MAX_VEIL = 0.15
DARK_SHARE = 0.1
USUAL_CONTRAST = 40.0
"""By day, the light that this share of a street's pixels exceed, over the light that as many stay under."""
GAMMA_RANGE = (1.3, GAMMA)
EDGE_SHARE = 0.01
"""Of a picture's pixels, so many are taken as its edges."""
REBLUR_PX = 1.5
SHARP_VARIANCE = 0.6
"""What `blur_of` measures, in square pixels, of an edge that only the pixels' own size has blurred."""
BLUR_RANGE_PX = (0.4, 1.5)


def response_of(scene: Scene, is_night: bool) -> Response:
    """No recording gives its camera's curve. The gamma is that which gives the street the usual contrast."""
    focal = float(scene.detail.sources.pinholes[:, 2].max()) if scene.detail else scene.gaussians.focal
    lens = scene.lenses[0]
    width, height = np.clip(np.array([lens.width, lens.height]) * focal / lens.fx, 16, MAX_SIZE_PX).astype(int).tolist()
    view = Pinhole(width, height, focal, focal, width / 2, height / 2)
    times = np.quantile(scene.rig.times, MOMENTS)
    poses = torch.from_numpy(scene.rig.trajectory().at(times) @ scene.rig.extrinsics()[0]).float().to(scene.device)
    outputs = [scene.render(Shot(view, pose, time)) for pose, time in zip(poses, times.tolist())]
    pictures = [output["rgb"].cpu().numpy() for output in outputs]
    blur = blur_of(pictures) / focal
    street = torch.cat([output["rgb"][output["accumulation"][..., 0] > 0.5].mean(dim=1) for output in outputs])
    if not len(street):
        return Response(blur=blur)
    black, dark, bright = np.quantile(street.cpu().numpy(), [BLACK_SHARE, DARK_SHARE, 1 - DARK_SHARE]).tolist()
    veil = min(0.7 * black, MAX_VEIL)
    contrast = max((bright - veil) / max(dark - veil, 1e-3), 1.01)
    gamma = GAMMA if is_night else float(np.clip(np.log(USUAL_CONTRAST) / np.log(contrast), *GAMMA_RANGE))
    return Response(gamma, veil, blur)


def blur_of(pictures: list[np.ndarray]) -> float:
    """The deviation in pixels of the Gaussian that makes a sharp edge like theirs.

    Blurring an edge of variance v by a further variance w flattens it by the factor sqrt((v + w) / v).
    """
    ratios = []
    for picture in pictures:
        grey = picture.mean(axis=2, dtype=np.float32)
        slopes = _slopes(grey)
        flatter = _slopes(cv2.GaussianBlur(grey, (0, 0), REBLUR_PX))
        is_edge = (flatter >= np.quantile(flatter, 1 - EDGE_SHARE)) & (slopes >= cv2.blur(slopes, (3, 3)))
        ratios.append(slopes[is_edge] / np.maximum(flatter[is_edge], 1e-6))
    ratio = float(np.median(np.concatenate([*ratios, [1.0]])))
    variance = REBLUR_PX**2 / max(ratio**2 - 1, 1e-3) - SHARP_VARIANCE
    return float(np.clip(np.sqrt(max(variance, 0.0)), *BLUR_RANGE_PX))


def _slopes(grey: np.ndarray) -> np.ndarray:
    return cv2.magnitude(cv2.Sobel(grey, -1, 1, 0, ksize=1), cv2.Sobel(grey, -1, 0, 1, ksize=1))
