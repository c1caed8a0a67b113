"""glTF's materials as ours. What glTF varies with a map and ours cannot, varies from triangle to triangle."""

from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.assets.files.gltf.document import Document, Json
from nerfdrive_plugin.assets.mesh import Colour, Material
from nerfdrive_plugin.support.colours import linear_from_srgb

CLAMP = 33071
MIRROR = 33648
"""Two of a sampler's ways to wrap. The third repeats."""
MAX_OVERHANG = 1.0
"""A clamped texture is widened by at most so many times its size on each side."""
LEVELS = 3
"""Triangles share a material if metal, roughness, emission and alpha agree to one part in so many."""
DIELECTRIC_REFLECTANCE = 0.04
SAMPLES = np.array([[4, 1, 1], [1, 4, 1], [1, 1, 4], [2, 2, 2]]) / 6
"""Where a triangle reads a map, as weights of its corners."""
Attributes = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Coating:
    """Of one primitive."""

    materials: list[Material]
    material_of_face: np.ndarray
    """(F,), and -1 for a triangle that never shows."""
    uv: np.ndarray
    colours: np.ndarray


class Materials:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._textures: dict[tuple[object, ...], np.ndarray] = {}

    def coating(self, primitive: Json, attributes: Attributes, faces: np.ndarray) -> Coating:
        given = self._document.item("materials", primitive["material"]) if "material" in primitive else _PLAIN
        extensions = {name.removeprefix("KHR_materials_"): v for name, v in given.get("extensions", {}).items()}
        mode = given.get("alphaMode", "OPAQUE")

        def mapped(owner: Json, name: str) -> np.ndarray:
            return self._by_face(owner.get(name), attributes, faces)

        if glossy := extensions.get("pbrSpecularGlossiness"):
            reference = glossy.get("diffuseTexture")
            factor = np.array(glossy.get("diffuseFactor", [1.0] * 4), float)
            reading = mapped(glossy, "specularGlossinessTexture")
            specular = linear_from_srgb(reading[:, :3]) * glossy.get("specularFactor", 1.0)
            diffuse = linear_from_srgb(mapped(glossy, "diffuseTexture")[:, :3]) * factor[:3]
            metallic = _metallic_from(diffuse.max(axis=1), specular.max(axis=1))
            roughness = 1 - reading[:, 3] * glossy.get("glossinessFactor", 1.0)
            if reference is None:  # A metal's colour is in what it reflects.
                factor[:3] += metallic.mean() * (specular.mean(axis=0) - factor[:3])
        else:
            physical = given.get("pbrMetallicRoughness", {})
            reference = physical.get("baseColorTexture")
            factor = np.array(physical.get("baseColorFactor", [1.0] * 4), float)
            reading = mapped(physical, "metallicRoughnessTexture")
            metallic = reading[:, 2] * physical.get("metallicFactor", 1.0)
            roughness = reading[:, 1] * physical.get("roughnessFactor", 1.0)
        if "unlit" in extensions:  # It is to stand in the street's light like all else.
            metallic = np.zeros(len(faces))
            roughness = np.ones(len(faces))
        emission = linear_from_srgb(mapped(given, "emissiveTexture")[:, :3]) * given.get("emissiveFactor", 0.0)
        emission *= extensions.get("emissive_strength", {}).get("emissiveStrength", 1.0)

        colours = attributes.get("COLOR_0", np.ones((len(attributes["POSITION"]), 3)))
        alpha = np.full(len(faces), 1.0 if mode == "OPAQUE" else factor[3])
        if mode != "OPAQUE" and colours.shape[1] == 4:
            alpha *= colours[faces, 3].mean(axis=1)
        glass = extensions.get("transmission", {})
        passing = glass.get("transmissionFactor", 0.0) * mapped(glass, "transmissionTexture")[:, 0] * (1 - metallic)
        # Tinted glass stops the light that is not of its colour.
        opacity = alpha * (1 - passing * factor[:3].mean())

        texture, uv = self._texture(reference, attributes, has_alpha=mode != "OPAQUE")
        base = Material(
            colour=_colour(factor[:3].clip(0, 1)),
            clearcoat=float(np.clip(extensions.get("clearcoat", {}).get("clearcoatFactor", 0.0), 0, 1)),
            texture=texture,
            cutoff=float(given.get("alphaCutoff", 0.5)) if mode == "MASK" else None,
        )
        materials, material_of_face = _variants(base, metallic, roughness, opacity, emission)
        most_alpha = alpha if texture is None else alpha * texture[..., 3].max() / 255
        material_of_face[most_alpha < (base.cutoff or 1 / 255)] = -1
        return Coating(materials, material_of_face, uv, colours[:, :3])

    def _texture(
        self, reference: Json | None, attributes: Attributes, has_alpha: bool
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """A picture that repeats, and the coordinates at which it gives what the file's sampler would."""
        if reference is None:
            return None, np.zeros((len(attributes["POSITION"]), 2))
        texture = self._document.item("textures", reference["index"])
        source = texture.get("extensions", {}).get("EXT_texture_webp", texture)["source"]
        sampler = self._document.item("samplers", texture["sampler"]) if "sampler" in texture else {}
        pixels = self._document.image(source)
        uv = _coordinates(reference, attributes)
        paddings = []
        for axis, wrap in enumerate((sampler.get("wrapS"), sampler.get("wrapT"))):
            side = pixels.shape[1 - axis]
            padding = _padding(wrap, uv[:, axis], side)
            if wrap == CLAMP:
                uv[:, axis] = uv[:, axis].clip((0.5 - padding[0]) / side, 1 + (padding[1] - 0.5) / side)
            uv[:, axis] = (uv[:, axis] * side + padding[0]) / (side + sum(padding))
            paddings.append((padding, wrap))
        key = source, has_alpha, *paddings
        if key not in self._textures:
            for axis, (padding, wrap) in enumerate(paddings):
                widths = [padding if other == 1 - axis else (0, 0) for other in range(3)]
                pixels = np.pad(pixels, widths, "edge" if wrap == CLAMP else "symmetric")
            if not has_alpha:
                pixels[..., 3] = 255
            self._textures[key] = pixels
        return self._textures[key], uv

    def _by_face(self, reference: Json | None, attributes: Attributes, faces: np.ndarray) -> np.ndarray:
        """(F, 4) from 0 to 1: a map's mean over each triangle, and 1 without a map."""
        pixels, uv = self._texture(reference, attributes, has_alpha=True)
        if pixels is None:
            return np.ones((len(faces), 4))
        size = np.array(pixels.shape[1::-1])
        columns, rows = (np.floor(SAMPLES @ uv[faces] * size).astype(int) % size).T
        return pixels[rows, columns].mean(axis=0) / 255


_PLAIN: Json = {"pbrMetallicRoughness": {"metallicFactor": 0.0, "roughnessFactor": Material.roughness}}
"""For a primitive without a material. glTF's own default is a rough metal, which scans and CAD files never mean."""


def _coordinates(reference: Json, attributes: Attributes) -> np.ndarray:
    """(V, 2), after KHR_texture_transform: scaled, turned and shifted."""
    change = reference.get("extensions", {}).get("KHR_texture_transform", {})
    name = f"TEXCOORD_{change.get('texCoord', reference.get('texCoord', 0))}"
    uv = attributes.get(name, np.zeros((len(attributes["POSITION"]), 2))).astype(float)
    angle = change.get("rotation", 0.0)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return (uv * change.get("scale", 1.0)) @ turn.T + change.get("offset", 0.0)


def _padding(wrap: int | None, coordinates: np.ndarray, side: int) -> tuple[int, int]:
    """The pixels to add before and after, along one axis."""
    if wrap == MIRROR:
        return 0, side
    if wrap != CLAMP:
        return 0, 0
    overhangs = np.clip([-coordinates.min(), coordinates.max() - 1], 0, MAX_OVERHANG)
    before, after = 1 + np.ceil(overhangs * side).astype(int)
    return int(before), int(after)


def _metallic_from(diffuse: np.ndarray, specular: np.ndarray) -> np.ndarray:
    """The m with diffuse (1 - specular) = base (1 - m) (1 - r) and specular = r + m (base - r). Plastic reflects r."""
    r = DIELECTRIC_REFLECTANCE
    b = diffuse * (1 - specular) / (1 - r) + specular - 2 * r
    root = (np.sqrt(np.maximum(b**2 - 4 * r * (r - specular), 0)) - b) / (2 * r)
    return np.where(specular > r, root, 0.0)


def _variants(
    base: Material, metallic: np.ndarray, roughness: np.ndarray, opacity: np.ndarray, emission: np.ndarray
) -> tuple[list[Material], np.ndarray]:
    """A few materials, each with the means of the triangles that are alike, and (F,) which each triangle has."""
    values = np.column_stack([np.column_stack([metallic, roughness, opacity]).clip(0, 1), emission.clip(min=0)])
    levels = np.round(LEVELS * values.clip(max=1)).astype(int)
    _, variant = np.unique(np.ravel_multi_index(tuple(levels.T), (LEVELS + 1,) * 6), return_inverse=True)
    means = [values[variant == one].mean(axis=0).round(6).tolist() for one in range(variant.max() + 1)]
    return [replace(base, metallic=m[0], roughness=m[1], opacity=m[2], emission=_colour(m[3:])) for m in means], variant


def _colour(values: np.ndarray | list[float]) -> Colour:
    red, green, blue = map(float, values)
    return red, green, blue
