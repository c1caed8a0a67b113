"""A drawing's outputs at the camera's size. Each is made when it is first asked for: most drivers need only colours."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import torch

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.scene.backends.interfaces import Renderer
from nerfdrive_plugin.scene.backends.placement import Raster
from nerfdrive_plugin.scene.backends.warps import SKY_DEPTH_M
from nerfdrive_plugin.scene.shot import Tensors

SURFACES = ("depth", "accumulation", "row")


class Finished(Mapping[str, torch.Tensor]):
    """As `Scene.render` gives them."""

    def __init__(self, picture: torch.Tensor, find_surfaces: Callable[[], Tensors]) -> None:
        self.picture = picture
        """(height, width, 3) uint8."""
        self._find_surfaces = find_surfaces

    def __getitem__(self, name: str) -> torch.Tensor:
        return self._rgb if name == "rgb" else self._surfaces[name]

    def __contains__(self, name: object) -> bool:
        return name == "rgb" or name in SURFACES

    def __iter__(self) -> Iterator[str]:
        return iter(("rgb", *SURFACES))

    def __len__(self) -> int:
        return 1 + len(SURFACES)

    @cached_property
    def _rgb(self) -> torch.Tensor:
        return self.picture.float().div_(255)

    @cached_property
    def _surfaces(self) -> Tensors:
        return self._find_surfaces()


def enlarged_surfaces(renderer: Renderer, raster: Raster, view: Pinhole) -> Tensors:
    """The view's, from a raster of half its size."""
    return {name: plane[..., None] for name, plane in zip(SURFACES, renderer.enlarge(raster, view))}


def surfaces_of(raster: Raster) -> Tensors:
    assert raster.front is not None
    planes = torch.where(raster.alpha > 0.5, raster.depth, SKY_DEPTH_M), raster.alpha.clamp(max=1), raster.front
    return {name: plane[..., None] for name, plane in zip(SURFACES, planes)}
