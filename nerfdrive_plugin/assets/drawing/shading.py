"""The light from each sample of a rasterised mesh: glTF's metallic-roughness model, under a clear coat."""

import math
from typing import NamedTuple

import numpy as np

from nerfdrive_plugin.assets.drawing.raster import (
    Fragments,
    blended,
    blended_column,
    corners_of,
    index_of,
    texel_at,
    weights_at,
)
from nerfdrive_plugin.assets.drawing.response import MAX_LIGHT
from nerfdrive_plugin.assets.drawing.shadows import ShadowMap
from nerfdrive_plugin.assets.drawing.surface import NONE, Surface
from nerfdrive_plugin.assets.drawing.vectors import (
    Vector,
    bilinear,
    dot,
    mixed,
    moved,
    plus,
    row_of,
    scaled,
    times,
    turned,
    unit,
    within,
)
from nerfdrive_plugin.scene.backends.cpu.simd import inner, unsigned

REFLECTANCE = 0.04
"""Of glass, lacquer and other dielectrics, head on."""
MIN_ROUGHNESS = 0.14
"""A smoother surface's glint would fall between the samples."""
GLOSSY_ROUGHNESS = 0.45
"""The roughness that the glossy map stands for."""
MATTE_ROUGHNESS = 0.65
"""From this on, a surface mirrors no more than its ambient light."""
BOUNCE = 0.12
"""The share of the light around that reaches even a closed corner."""


class Posed(NamedTuple):
    points: np.ndarray
    """(V, 3) as they were rasterised."""
    vertices: np.ndarray
    normals: np.ndarray
    openness: np.ndarray
    emission: np.ndarray
    """(M, 3) of each material, now."""
    eye: Vector
    texel_angle: float
    """Radians that a texel should cover."""


class Light(NamedTuple):
    drive_from_object: np.ndarray
    """(3, 3)."""
    sharp: np.ndarray
    glossy: np.ndarray
    matte: np.ndarray
    to_sun: Vector
    """In the object's frame."""
    sunlight: Vector
    shadow: ShadowMap
    sunlit: np.ndarray
    """Like the shadow map: the share of each of its rays that other things let through."""


@inner
def _around(image: np.ndarray, direction: Vector) -> Vector:
    """Reads an octahedral map."""
    x, y, z = scaled(direction, 1.0 / (abs(direction[0]) + abs(direction[1]) + abs(direction[2])))
    folded = max(-z, 0.0)
    half = 0.5 * len(image)
    return bilinear(image, half * (1 + x + math.copysign(folded, x)), half * (1 + y + math.copysign(folded, y)))


@inner
def sun_share(shadow: ShadowMap, sunlit: np.ndarray | None, point: Vector) -> float:
    """How much of the sun reaches a point, from the four nearest rays."""
    x, y, depth = moved(shadow.map_from_object, point)
    height, width = shadow.depth.shape
    x = within(x - 0.5, 0.0, width - 1.001)
    y = within(y - 0.5, 0.0, height - 1.001)
    share = 0.0
    for corner in range(4):
        column = unsigned(int(x) + (corner & 1))
        row = unsigned(int(y) + (corner >> 1))
        if shadow.depth[row, column] > depth - shadow.pitch:
            share += (1.0 - abs(x - column)) * (1.0 - abs(y - row)) * (1.0 if sunlit is None else sunlit[row, column])
    return share


@inner
def _glint(roughness: float, to_half: float, to_sun: float, to_eye: float) -> float:
    """GGX with Hammon's visibility, times pi, from the normal's cosines."""
    alpha = max(roughness, MIN_ROUGHNESS) ** 2
    spread = to_half * to_half * (alpha * alpha - 1.0) + 1.0
    hidden = 2.0 * to_sun * to_eye * (1.0 - alpha) + alpha * (to_sun + to_eye)
    return 0.5 * alpha * alpha / (spread * spread * hidden)


@inner
def _shade(
    surface: Surface, posed: Posed, light: Light, face: int, x: float, y: float, depth: float
) -> tuple[Vector, Vector, float]:
    """The light that a fragment reflects, the light that it emits, and its opacity."""
    corners = corners_of(surface, face)
    material = surface.materials[surface.material_of_face[face]]
    weights = weights_at(posed.points, corners, x, y)
    point = blended(posed.vertices, corners, weights)
    normal = unit(blended(posed.normals, corners, weights))
    to_eye = unit(plus(posed.eye, scaled(point, -1.0)))
    facing = dot(normal, to_eye)
    # A smooth normal tips a little away from the eye at an outline. Only a clear turn means the back of a sheet.
    is_back = facing < -0.15
    if is_back:
        normal = scaled(normal, -1.0)
    facing = max(abs(facing), 0.02)
    openness = blended_column(posed.openness, 1 if is_back else 0, corners, weights)
    openness = BOUNCE + (1.0 - BOUNCE) * openness

    tint = blended(surface.colours, corners, weights)
    coverage = 1.0
    if material.first_level != NONE:
        texel, alpha = texel_at(surface, face, corners, weights, depth * posed.texel_angle)
        tint = times(tint, times(times(texel, texel), plus(scaled(texel, 0.25), (0.75, 0.75, 0.75))))  # Near sRGB.
        coverage = alpha if material.is_clear else 1.0
    base = times(tint, (material.red, material.green, material.blue))

    ambient = _around(light.matte, turned(light.drive_from_object, normal))
    mirrored = turned(light.drive_from_object, plus(scaled(normal, 2.0 * facing), scaled(to_eye, -1.0)))
    roughness = material.roughness
    sharp = reflection = ambient
    if roughness < MATTE_ROUGHNESS:
        glossy = _around(light.glossy, mirrored)
        reflection = mixed(
            glossy, ambient, max(roughness - GLOSSY_ROUGHNESS, 0.0) / (MATTE_ROUGHNESS - GLOSSY_ROUGHNESS)
        )
    if material.clearcoat > 0 or roughness < GLOSSY_ROUGHNESS:
        sharp = _around(light.sharp, mirrored)
        reflection = mixed(sharp, reflection, min(roughness / GLOSSY_ROUGHNESS, 1.0) ** 2)
    ambient = scaled(ambient, openness)
    reflection = scaled(reflection, openness)
    sharp = scaled(sharp, openness)

    to_sun = dot(normal, light.to_sun)
    if to_sun > 0 and light.sunlight[1] > 0:
        lifted = plus(point, scaled(normal, 1.5 * light.shadow.pitch))
        direct = scaled(light.sunlight, to_sun * sun_share(light.shadow, light.sunlit, lifted))
        to_half = dot(normal, unit(plus(light.to_sun, to_eye)))
        ambient = plus(ambient, direct)
        reflection = plus(reflection, scaled(direct, _glint(roughness, to_half, to_sun, facing)))
        sharp = plus(sharp, scaled(direct, _glint(0.0, to_half, to_sun, facing)))

    grazing = (1.0 - facing) ** 5
    head_on = mixed((REFLECTANCE, REFLECTANCE, REFLECTANCE), base, material.metallic)
    # Under a coat of like index, the base has no edge of its own to mirror at.
    head_on = mixed(head_on, scaled(base, material.metallic), material.clearcoat)
    fresnel = mixed(head_on, (1.0, 1.0, 1.0), grazing * (1.0 - roughness) ** 2 * (1.0 - material.clearcoat))
    diffuse = scaled(times(base, ambient), (1.0 - material.metallic) * (1.0 - REFLECTANCE) * material.opacity)
    coat = material.clearcoat * (REFLECTANCE + (1.0 - REFLECTANCE) * grazing)
    reflected = mixed(plus(diffuse, times(fresnel, reflection)), sharp, coat)
    emitted = times(tint, row_of(posed.emission, surface.material_of_face[face]))
    opacity = material.opacity + (1.0 - material.opacity) * grazing
    return scaled(reflected, coverage), scaled(emitted, coverage), opacity * coverage


@inner
def respond(light: float, response: np.ndarray) -> float:
    return response[int(math.sqrt(within(light / MAX_LIGHT, 0.0, 1.0)) * (len(response) - 1) + 0.5)]


@inner
def shade_sample(
    surface: Surface, posed: Posed, light: Light, fragments: Fragments, row: int, column: int, limit: float
) -> tuple[Vector, Vector, float]:
    """As `_shade`, through all layers that are nearer than an inverse depth."""
    reflected = emitted = 0.0, 0.0, 0.0
    transmittance = 1.0
    layers = len(fragments.faces)
    at = index_of(fragments, row, column)
    for step in range(1, layers + 1):
        layer = step if step < layers else 0
        nearness = fragments.inverse_depth[layer, at]
        if nearness > limit and nearness >= fragments.inverse_depth[0, at]:
            face = int(fragments.faces[layer, at])
            own, glow, opacity = _shade(surface, posed, light, face, column + 0.5, row + 0.5, 1.0 / nearness)
            reflected = plus(reflected, scaled(own, transmittance))
            emitted = plus(emitted, scaled(glow, transmittance))
            transmittance *= 1.0 - opacity
    return reflected, emitted, 1.0 - transmittance
