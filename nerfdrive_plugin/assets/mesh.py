"""Triangles with physical materials, as glTF has them, and what makes them move."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

GAMMA = 2.2
"""A picture's values, to this power, are linear."""
Colour = tuple[float, float, float]
"""Linear, from 0 to 1."""
Lamp = Literal["head", "tail", "brake", "left", "right"]


@dataclass(frozen=True, eq=False)
class Material:
    colour: Colour = (1.0, 1.0, 1.0)
    opacity: float = 1.0
    """Less than 1 lets what is behind show through. Reflections keep their strength, as on glass."""
    metallic: float = 0.0
    roughness: float = 0.6
    clearcoat: float = 0.0
    """The strength of a smooth layer on top, such as a car's lacquer."""
    emission: Colour = (0.0, 0.0, 0.0)
    """1 is as bright as a brake light. The vertices' colours and the texture multiply it."""
    lamp: Lamp | None = None
    """With one, it emits only while that lamp is lit."""
    texture: np.ndarray | None = None
    """(H, W, 4) uint8 in sRGB, which repeats. It multiplies the colour and the opacity."""
    cutoff: float | None = None
    """With one, the surface is whole where its opacity reaches this, and absent elsewhere."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """In metres. Its origin is its box's centre, with x forward and z up. Both sides of a triangle are drawn."""

    vertices: np.ndarray
    """(V, 3) float32."""
    normals: np.ndarray
    """(V, 3) float32."""
    colours: np.ndarray
    """(V, 3) float32, linear. They multiply the material's."""
    uv: np.ndarray
    """(V, 2) float32, from a texture's top left corner."""
    faces: np.ndarray
    """(F, 3) int32, anticlockwise from outside."""
    material_of_face: np.ndarray
    """(F,) int32."""
    materials: tuple[Material, ...]


@dataclass(frozen=True)
class Motion:
    """What an actor is doing at one moment."""

    time: float = 0.0
    distance: float = 0.0
    """Metres along its way. It turns wheels and pedals, and sets the phase of a stride."""
    speed: float = 0.0
    curvature: float = 0.0
    """Of its way, in 1/m, and positive to the left."""
    lamps: frozenset[Lamp] = frozenset()
    """Those that are lit."""


class Figure(Protocol):
    """Something that is drawn as triangles."""

    def posed(self, motion: Motion) -> Mesh:
        """Only the vertices and the normals depend on the motion."""
