"""A scene: Gaussians for the street and its actors, a sky behind them, and a model of each real camera."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.scene.actors import Actors
from nerfdrive_plugin.scene.backends import upload, usual_backend
from nerfdrive_plugin.scene.backends.interfaces import Renderer, TrainingKernels
from nerfdrive_plugin.scene.backends.placement import Placement, Raster, Selection
from nerfdrive_plugin.scene.backends.registry import backend_named
from nerfdrive_plugin.scene.backends.warps import halved
from nerfdrive_plugin.scene.detail.detail import Conditions, Detail
from nerfdrive_plugin.scene.dynamics import Dynamics
from nerfdrive_plugin.scene.finished import Finished, enlarged_surfaces, surfaces_of
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.sensors.appearance import Appearance
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.sensors.shutter import Shutter, sensor_row
from nerfdrive_plugin.scene.shot import Edit, Outputs, Shot, Tensors
from nerfdrive_plugin.scene.sky import Sky

LARGE_PIXELS = 640_000
"""The Gaussians of a larger picture may be trained and drawn at half its size."""
HALVING_FOCALS = 1.8
"""They are, in a view that is so many times as fine as they were learnt. It would show them no sharper."""
SURFACE_BAND = 0.03
"""As a share of the depth. At an edge the mean lies between two surfaces, and further from the median than this."""
Crop = Callable[[torch.Tensor], torch.Tensor]
"""Which points (N, 3) of the drive frame to keep."""
MODULES = ("rig", "gaussians", "sky", "actors", "appearance", "shutter", "dynamics")
"""A scene's parts that hold tensors."""


@dataclass(frozen=True, eq=False)
class Overlay:
    """Changes what a scene draws, and leaves its own Gaussians as they are."""

    gaussians: Gaussians
    """Drawn together with the scene's, whose numbers of groups they share."""
    hidden: torch.Tensor
    """(N,) which of the scene's are left out."""
    vacated: tuple[Track, ...] = ()
    """The recorded objects that those made up."""


@dataclass(frozen=True, eq=False)
class Drawing:
    """A picture, and what is needed to draw more into it."""

    outputs: Outputs
    placement: Placement
    gain: torch.Tensor
    black: torch.Tensor
    """As `Appearance` gives them."""


@dataclass(eq=False)
class Scene:
    lenses: list[Lens]
    rig: Rig
    gaussians: Gaussians
    sky: Sky
    actors: Actors
    appearance: Appearance | None
    shutter: Shutter | None
    dynamics: Dynamics | None
    planar_depth: bool
    """Depth is where a ray meets the median Gaussian. Otherwise it is the mean over the Gaussians' centres."""
    antialiased: bool
    edits: dict[str, Edit] = field(default_factory=dict)
    culls: bool = False
    """See `Placement.culls`."""
    smooth_depth: bool = False
    """See `Placement.surface_band`."""
    backend: str = "cpu"
    """The name of the one that draws it."""
    overlay: Overlay | None = None
    detail: Detail | None = None
    learnt_focals: tuple[float, ...] = ()
    """In pixels, at which each camera trained the Gaussians. Without them, no view is drawn at half its size."""

    @property
    def renderer(self) -> Renderer:
        return backend_named(self.backend).renderer

    @property
    def training_kernels(self) -> TrainingKernels:
        return backend_named(self.backend).training

    @property
    def device(self) -> torch.device:
        return self.gaussians.table.device

    @property
    def readouts(self) -> list[Readout]:
        """Each camera's, as it is drawn."""
        cameras = range(len(self.lenses))
        return [Readout() if self.shutter is None else self.shutter.readout_of(camera) for camera in cameras]

    def move_to(self, device: str) -> None:
        for name in MODULES:
            if (module := getattr(self, name)) is not None:
                module.to(device)
        self.backend = usual_backend(device)

    def copy(self) -> "Scene":
        """One whose Gaussians and sky can be changed without changing these. It has no detail, which fits these."""
        sky = copy.deepcopy(self.sky)
        return replace(self, gaussians=self.gaussians.copy(), sky=sky, edits=dict(self.edits), detail=None)

    def flattened(self) -> "Scene":
        """The same Gaussians in one table. Their detail could no longer tell the overlay's from the scene's."""
        if self.overlay is None:
            return self
        gaussians = self.gaussians.copy()
        gaussians.keep(~self.overlay.hidden)
        gaussians.extend(self.overlay.gaussians.columns())
        return replace(self, gaussians=gaussians, overlay=None, detail=None)

    def render(self, shot: Shot, crop: Crop | None = None, background: torch.Tensor | None = None) -> Tensors:
        """(height, width, channels): `rgb`, `depth` in metres along the view's axis, `accumulation`, and `row`, which
        is the Gaussian that each pixel shows most, or -1. The overlay's are counted after the scene's own."""
        return dict(self.draw(shot, crop, background).outputs)

    def render_lazily(self, shot: Shot) -> Outputs:
        return self.draw(shot).outputs

    @torch.no_grad()
    def draw(self, shot: Shot, crop: Crop | None = None, background: torch.Tensor | None = None) -> Drawing:
        is_halved = self._halves(shot)
        drawn = replace(shot, view=halved(shot.view)) if is_halved else shot
        placement, raster = self._rasterise(drawn, crop)
        exposure = self._exposure(drawn)
        image = self.develop(drawn, raster, background, exposure=exposure)

        warps = None
        if self.detail is not None and crop is None and background is None:
            vacated = self.overlay.vacated if self.overlay else ()
            warps = self.detail.warps(shot, self._conditions(shot, placement), vacated)
        if warps is None and not is_halved:
            outputs = {"rgb": torch.stack(image.clamp_(0, 1).unbind(), dim=2)} | surfaces_of(raster)
            return Drawing(outputs, placement, *exposure)
        picture = self.renderer.finish(image, raster, self.gaussians.group, shot.view, is_halved, warps)
        if is_halved:
            finished = Finished(picture, partial(enlarged_surfaces, self.renderer, raster, shot.view))
        else:
            finished = Finished(picture, partial(surfaces_of, raster))
        return Drawing(finished, replace(placement, view=shot.view), *exposure)

    def in_view(self, shot: Shot, edits: dict[str, Edit]) -> tuple[Placement, torch.Tensor]:
        """Where each group stands before the view, and the rows that may show."""
        placement = self._placement(shot, edits)
        shown = self.actors.shown(shot.time, edits)
        return placement, self.gaussians.visible(self.renderer, placement, shown, self._extra_reach)

    @torch.no_grad()
    def as_recorded(self, shot: Shot) -> Conditions:
        """Without any edit."""
        pose = upload(shot.drive_from_view, self.gaussians.table)
        return self._conditions(shot, self._placement(replace(shot, drive_from_view=pose), {}))

    def select(self, indices: torch.Tensor, time: float, among: Gaussians | None = None) -> Selection:
        """Those rows, with what `dynamics` changes of the actors' at that time."""
        gaussians = self.gaussians if among is None else among
        table = gaussians.table
        groups = gaussians.group.index_select(0, indices)
        if self.dynamics is None or not len(self.dynamics.sizes):
            return Selection(table, indices, groups)
        changing_groups = upload(np.array([1, len(self.dynamics.sizes) + 1], np.int32), groups)
        changing = slice(*torch.searchsorted(groups, changing_groups).tolist())
        if changing.start == changing.stop:
            return Selection(table, indices, groups)
        changes = self.dynamics(self.renderer, table.index_select(0, indices[changing]), groups[changing], time)
        return Selection(table, indices, groups, changing, changes)

    def develop(
        self,
        shot: Shot,
        raster: Raster,
        background: torch.Tensor | None = None,
        exposing_holes: bool = False,
        exposure: tuple[torch.Tensor, torch.Tensor] | None = None,
    ) -> torch.Tensor:
        """The picture (3, height, width): the sky behind the Gaussians, and what the camera does to the light.

        With a `background` colour there is neither.
        """
        if background is not None:
            return torch.addcmul(raster.rgb, 1 - raster.alpha, upload(background, raster.rgb)[:, None, None])
        sky = self.sky(self.renderer, shot.view, shot.drive_from_view, exposing_holes)
        return self.renderer.develop(raster.rgb, raster.alpha, sky, *(exposure or self._exposure(shot)))

    def _conditions(self, shot: Shot, placement: Placement) -> Conditions:
        camera = shot.exposure_of if shot.camera is None else shot.camera
        gain = 1.0
        if self.appearance is not None and camera is not None:
            gain = float(self.appearance.without_shading(camera, shot.time)[0].mean())
        return Conditions(placement.poses.cpu().numpy(), gain)

    def _halves(self, shot: Shot) -> bool:
        view = shot.view
        if not self.learnt_focals or view.width * view.height <= LARGE_PIXELS:
            return False
        return view.fx >= HALVING_FOCALS * self.learnt_focals[shot.camera or 0]

    def _placement(self, shot: Shot, edits: dict[str, Edit]) -> Placement:
        view_from_drive = torch.linalg.inv_ex(shot.drive_from_view).inverse[:3]
        poses = view_from_drive @ self.actors.poses(shot.time, edits)
        drifts = torch.zeros_like(poses)
        rows = np.zeros(10, np.float32)
        if self.shutter is not None and shot.camera is not None:
            offset, readout = self.shutter(shot.camera)
            rates = view_from_drive.detach() @ self.actors.rates(shot.time, edits, shot.ego or self.rig.recorded)
            poses = poses + offset * rates
            drifts = readout * rates
            rows = sensor_row(self.lenses[shot.camera], shot.view, self.shutter.by_columns[shot.camera])
        return Placement(shot.view, poses, drifts, rows, self.planar_depth, self.antialiased, culls=self.culls)

    def _rasterise(self, shot: Shot, crop: Crop | None) -> tuple[Placement, Raster]:
        """The raster's depth is that of each pixel's surface."""
        placement, indices = self.in_view(shot, self.edits)
        if crop is not None:
            indices = indices[crop(self._positions(indices, shot.time))]
        selections = self._selections(placement, indices, shot.time)
        band = SURFACE_BAND if self.smooth_depth else 0.0
        raster = self.renderer.draw(selections, replace(placement, median=True, surface_band=band))
        if not self.planar_depth:
            raster = replace(raster, depth=self.renderer.draw(selections, placement).depth / raster.alpha)
        return placement, raster

    def _exposure(self, shot: Shot) -> tuple[torch.Tensor, torch.Tensor]:
        if self.appearance is not None and shot.camera is not None:
            return self.appearance(shot.view, shot.camera, shot.time)
        if self.appearance is not None and shot.exposure_of is not None:
            return self.appearance.without_shading(shot.exposure_of, shot.time)
        return self.gaussians.table.new_ones(3, 2, 2), self.gaussians.table.new_zeros(3)

    def _selections(self, placement: Placement, indices: torch.Tensor, time: float) -> list[Selection]:
        if self.overlay is None:
            return [self.select(indices, time)]
        selections = [self.select(indices[~self.overlay.hidden[indices]], time)]
        if len(added := self.overlay.gaussians):
            shown = self.actors.shown(time, self.edits)
            selections.append(
                self.select(added.visible(self.renderer, placement, shown, self._extra_reach), time, added)
            )
        return selections

    def _extra_reach(self, eye: np.ndarray) -> float:
        """From far off the path, the detail that its cameras would skip is all there is to see."""
        return 5 * max(float(np.linalg.norm(self.rig.recorded.positions - eye, axis=1).min()) - 10, 0)

    def _positions(self, indices: torch.Tensor, time: float) -> torch.Tensor:
        poses = self.actors.poses(time, self.edits)[self.gaussians.group[indices]]
        return (poses[:, :3, :3] @ self.gaussians.table[indices, MEAN:LOG_SCALE, None])[..., 0] + poses[:, :3, 3]
