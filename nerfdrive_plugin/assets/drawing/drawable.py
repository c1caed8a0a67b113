"""A mesh made ready to draw."""

from functools import cached_property

import numpy as np

from nerfdrive_plugin.assets.drawing.layer import Layer, Shading, layer_of
from nerfdrive_plugin.assets.drawing.lighting import Lighting
from nerfdrive_plugin.assets.drawing.raster import CLEAR_LAYERS, rasterise
from nerfdrive_plugin.assets.drawing.shading import Light, Posed
from nerfdrive_plugin.assets.drawing.shadows import Contact, ShadowMap, contact_of, openness_of, shadow_map
from nerfdrive_plugin.assets.drawing.surface import surface_of
from nerfdrive_plugin.assets.drawing.vectors import triple
from nerfdrive_plugin.assets.mesh import Lamp, Mesh
from nerfdrive_plugin.geometry.boxes import CORNERS
from nerfdrive_plugin.geometry.pinhole import Pinhole

SAMPLES = 4000
"""A mesh that fills few pixels gets more samples in each, up to about so many in all."""
SAMPLES_ACROSS = (2, 3)
"""The fewest and the most along a pixel's side."""
TEXTURE_PX = 0.7
"""A texture is read at the level whose texels are about this wide."""
LIMBS_M = 1.2
"""By so much a runner is longer than at rest."""
WHEELS_M = 0.2
"""By so much steering makes a vehicle wider."""


class Drawable:
    def __init__(self, rest: Mesh, has_limbs: bool = True) -> None:
        self.surface = surface_of(rest)
        swing = [LIMBS_M, LIMBS_M / 2, WHEELS_M] if has_limbs else [0.0, WHEELS_M, 0.0]
        self.size = 2 * np.abs(rest.vertices).max(axis=0).astype(float) + swing
        """Of a box around the origin that holds every pose."""
        self.corners = CORNERS * self.size
        self.diagonal = max(float(np.linalg.norm(self.size)), 1e-3)
        self.rest = rest
        self.has_lamps = any(material.lamp for material in rest.materials)
        self._emissions: dict[tuple[frozenset[Lamp], float], np.ndarray] = {}
        self._layers = 1 + CLEAR_LAYERS if self.surface.materials["is_clear"].any() else 1

    @cached_property
    def contact(self) -> Contact:
        return contact_of(_packed(self.rest.vertices), self.surface)

    def shadow(self, mesh: Mesh, to_sun: np.ndarray, pitch: float) -> ShadowMap:
        """`to_sun` is in its own frame."""
        return shadow_map(_packed(mesh.vertices), self.surface, self.size, to_sun, pitch)

    def draw(
        self,
        mesh: Mesh,
        lamps: frozenset[Lamp],
        view: Pinhole,
        view_from_object: np.ndarray,
        drive_from_object: np.ndarray,
        lighting: Lighting,
        shadow: ShadowMap,
        sunlit: np.ndarray,
        limits: np.ndarray,
    ) -> Layer:
        """`view_from_object` (3, 4) may be sheared. See `Light` for `sunlit`, and `Shading` for `limits`."""
        across = min(max(int((SAMPLES / (view.width * view.height)) ** 0.5), SAMPLES_ACROSS[0]), SAMPLES_ACROSS[1])
        fine = view.upscaled(across)
        intrinsics = np.array([[fine.fx, 0, fine.cx], [0, fine.fy, fine.cy], [0, 0, 1]])
        vertices = _packed(mesh.vertices)
        matrix = intrinsics @ view_from_object
        fragments, points = rasterise(vertices, matrix, False, self.surface, fine.height, fine.width, self._layers)

        emission = self._emission(lamps, lighting.lamp_gain)
        eye = -view_from_object[:, 3] @ view_from_object[:, :3]
        posed = Posed(
            points, vertices, _packed(mesh.normals), self._openness, emission, triple(eye), TEXTURE_PX / view.fx
        )
        turn = np.ascontiguousarray(drive_from_object[:3, :3], float)
        sun = triple(lighting.to_sun @ turn), triple(lighting.sunlight)
        light = Light(turn, lighting.sharp, lighting.glossy, lighting.matte, *sun, shadow, sunlit)
        return layer_of(Shading(self.surface, posed, light, fragments, limits, lighting.response.table))

    def _emission(self, lamps: frozenset[Lamp], gain: float) -> np.ndarray:
        """(M, 3)."""
        if (lamps, gain) not in self._emissions:
            materials = self.rest.materials
            lit = [material.emission if material.lamp in (None, *lamps) else (0, 0, 0) for material in materials]
            self._emissions[lamps, gain] = gain * np.array(lit, float)
        return self._emissions[lamps, gain]

    @cached_property
    def _openness(self) -> np.ndarray:
        return openness_of(_packed(self.rest.vertices), _packed(self.rest.normals), self.surface)


def _packed(values: np.ndarray) -> np.ndarray:
    """Of the one type that the kernels are compiled for."""
    is_packed = values.dtype == np.float32 and values.flags.carray
    return values if is_packed else np.array(values, np.float32, order="C")
