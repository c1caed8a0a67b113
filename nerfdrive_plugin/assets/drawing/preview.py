"""A picture of a mesh alone."""

import numpy as np

from nerfdrive_plugin.assets.drawing.drawable import Drawable
from nerfdrive_plugin.assets.drawing.lighting import UP, Lighting, plain_daylight
from nerfdrive_plugin.assets.mesh import Lamp, Mesh
from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.geometry.poses import invert, pose_from

BACKGROUND = 0.55
SHADOW_PX = 256


def preview(
    mesh: Mesh,
    azimuth: float = 30.0,
    elevation: float = 10.0,
    width: int = 480,
    height: int = 320,
    lamps: frozenset[Lamp] = frozenset(),
    lighting: Lighting | None = None,
) -> np.ndarray:
    """(height, width, 3) uint8. Angles are degrees: from an azimuth of 0 it shows its front, and from 90 its left."""
    yaw, pitch = np.radians([azimuth, elevation])
    forward = -np.array([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch)])
    right = np.cross(forward, UP) / np.cos(pitch)
    radius = float(np.linalg.norm(mesh.vertices, axis=1).max())
    distance = 4 * radius + 1
    view_from_object = invert(
        pose_from(np.column_stack([right, np.cross(forward, right), forward]), -distance * forward)
    )
    in_view = mesh.vertices @ view_from_object[:3, :3].T + view_from_object[:3, 3]
    focal = 0.47 * float(([width, height] / np.abs(in_view[:, :2] / in_view[:, 2:]).max(axis=0).clip(1e-6)).min())
    view = Pinhole(width, height, focal, focal, width / 2, height / 2)

    lighting = lighting or plain_daylight()
    drawable = Drawable(mesh)
    shadow = drawable.shadow(mesh, lighting.to_sun, 2 * radius / SHADOW_PX)
    sunlit = np.ones_like(shadow.depth)
    limits = np.zeros((height, width), np.float32)
    layer = drawable.draw(mesh, lamps, view, view_from_object[:3], np.eye(4), lighting, shadow, sunlit, limits)
    picture = layer.colour[..., :3] + BACKGROUND * (1 - layer.colour[..., 3:])
    return (255 * picture.clip(0, 1)).round().astype(np.uint8)
