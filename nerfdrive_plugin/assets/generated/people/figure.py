"""A person of any height and look, on foot or on a bicycle."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nerfdrive_plugin.assets.generated.parts import Z
from nerfdrive_plugin.assets.generated.people.bicycle import bicycle, riding_bones
from nerfdrive_plugin.assets.generated.people.body import body
from nerfdrive_plugin.assets.generated.people.gait import on_foot
from nerfdrive_plugin.assets.generated.people.head import head
from nerfdrive_plugin.assets.generated.people.outfit import Build, outfit
from nerfdrive_plugin.assets.generated.people.skeleton import HEIGHT_M, bones_of
from nerfdrive_plugin.assets.generated.rig import Rig
from nerfdrive_plugin.assets.looks import Look
from nerfdrive_plugin.assets.mesh import Mesh, Motion


@dataclass(frozen=True, eq=False)
class PersonFigure:
    rig: Rig
    height: float
    rides: bool

    def posed(self, motion: Motion) -> Mesh:
        """Bodies of different sizes move alike at the same Froude number, so speeds scale by a square root."""
        scale = self.height / HEIGHT_M
        own = replace(motion, distance=motion.distance / scale, speed=motion.speed / np.sqrt(scale))
        mesh = self.rig.posed(riding_bones(own) if self.rides else bones_of(on_foot(own.distance, own.speed, own.time)))
        vertices = mesh.vertices * np.float32(scale)
        vertices[:, Z] -= self.height / 2
        return replace(mesh, vertices=vertices)


def person(height: float, look: Look, rides: bool = False) -> PersonFigure:
    build, materials = outfit(look)
    return PersonFigure(_rig(build, rides).dressed(materials), height, rides)


@lru_cache(maxsize=32)
def _rig(build: Build, rides: bool) -> Rig:
    return Rig.of([*body(build), *head(build, has_helmet=rides), *(bicycle() if rides else [])])
