"""A scene: Gaussians for the street and its actors, a sky behind them, and a model of each real camera."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import torch

from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.readout import Readout
from nerfdrive_plugin.scene.actors import Actors
from nerfdrive_plugin.scene.backends import backend_for, upload
from nerfdrive_plugin.scene.backends.placement import Placement, Raster, Selection
from nerfdrive_plugin.scene.dynamics import Dynamics
from nerfdrive_plugin.scene.formulas import LOG_SCALE, MEAN
from nerfdrive_plugin.scene.gaussians import Gaussians
from nerfdrive_plugin.scene.sensors.appearance import Appearance
from nerfdrive_plugin.scene.sensors.rig import Rig
from nerfdrive_plugin.scene.sensors.shutter import Shutter, sensor_row
from nerfdrive_plugin.scene.shot import Edit, Shot, Tensors
from nerfdrive_plugin.scene.sky import Sky

SKY_DEPTH_M = 1000.0
"""The depth that is given for the sky."""
SURFACE_BAND = 0.03
"""As a share of the depth. At an edge the mean lies between two surfaces, and further from the median than this."""
Crop = Callable[[torch.Tensor], torch.Tensor]
"""Which points (N, 3) of the drive frame to keep."""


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

    @property
    def device(self) -> torch.device:
        return self.gaussians.table.device

    @property
    def readouts(self) -> list[Readout]:
        """Each camera's, as it is drawn."""
        cameras = range(len(self.lenses))
        return [Readout() if self.shutter is None else self.shutter.readout_of(camera) for camera in cameras]

    @torch.no_grad()
    def render(self, shot: Shot, crop: Crop | None = None, background: torch.Tensor | None = None) -> Tensors:
        """(height, width, channels): `rgb`, `depth` in metres along the view's axis, `accumulation`, and `row`, which
        is the Gaussian that each pixel shows most, or -1."""
        placement, indices = self.in_view(shot, self.edits)
        if crop is not None:
            indices = indices[crop(self._positions(indices, shot.time))]
        selection = self.select(indices, shot.time)
        backend = backend_for(selection.table)
        band = SURFACE_BAND if self.smooth_depth else 0.0
        raster = backend.draw(selection, replace(placement, median=True, surface_band=band))
        image = self.develop(shot, raster, background)
        assert raster.front is not None
        depth = raster.depth
        if not self.planar_depth:
            depth = backend.draw(selection, placement).depth / raster.alpha
        return {
            "rgb": torch.stack(image.clamp_(0, 1).unbind(), dim=2),
            "depth": torch.where(raster.alpha > 0.5, depth, SKY_DEPTH_M)[..., None],
            "accumulation": raster.alpha[..., None].clamp(max=1),
            "row": raster.front[..., None],
        }

    def in_view(self, shot: Shot, edits: dict[str, Edit]) -> tuple[Placement, torch.Tensor]:
        """Where each group stands before the view, and the rows that may show."""
        view_from_drive = torch.linalg.inv_ex(shot.drive_from_view).inverse[:3]
        poses = view_from_drive @ self.actors.poses(shot.time, edits)
        drifts = torch.zeros_like(poses)
        rows = np.zeros(10, np.float32)
        if self.shutter is not None and shot.camera is not None:
            offset, readout = self.shutter(shot.camera)
            rates = view_from_drive.detach() @ self.actors.rates(shot.time, edits, shot.car or self.rig.recorded)
            poses = poses + offset * rates
            drifts = readout * rates
            rows = sensor_row(self.lenses[shot.camera], shot.view, self.shutter.by_columns[shot.camera])
        placement = Placement(shot.view, poses, drifts, rows, self.planar_depth, self.antialiased, culls=self.culls)
        return placement, self.gaussians.visible(placement, self.actors.shown(shot.time, edits), self._extra_reach)

    def select(self, indices: torch.Tensor, time: float) -> Selection:
        """Those rows, with what `dynamics` changes of the actors' at that time."""
        table = self.gaussians.table
        groups = self.gaussians.group.index_select(0, indices)
        if self.dynamics is None or not len(self.dynamics.sizes):
            return Selection(table, indices, groups)
        changing_groups = upload(np.array([1, len(self.dynamics.sizes) + 1], np.int32), groups)
        changing = slice(*torch.searchsorted(groups, changing_groups).tolist())
        if changing.start == changing.stop:
            return Selection(table, indices, groups)
        changes = self.dynamics(table.index_select(0, indices[changing]), groups[changing], time)
        return Selection(table, indices, groups, changing, changes)

    def develop(
        self, shot: Shot, raster: Raster, background: torch.Tensor | None = None, exposing_holes: bool = False
    ) -> torch.Tensor:
        """The picture (3, height, width): the sky behind the Gaussians, and what the camera does to the light.

        With a `background` colour there is neither.
        """
        if background is not None:
            return torch.addcmul(raster.rgb, 1 - raster.alpha, upload(background, raster.rgb)[:, None, None])
        sky = self.sky(shot.view, shot.drive_from_view, exposing_holes)
        if self.appearance is not None and shot.camera is not None:
            gain, black = self.appearance(shot.view, shot.camera, shot.time)
        else:
            gain = sky.new_ones(3, 2, 2)
            black = sky.new_zeros(3)
        return backend_for(sky).develop(raster.rgb, raster.alpha, sky, gain, black)

    def _extra_reach(self, eye: np.ndarray) -> float:
        """From far off the path, the detail that its cameras would skip is all there is to see."""
        return 5 * max(float(np.linalg.norm(self.rig.recorded.positions - eye, axis=1).min()) - 10, 0)

    def _positions(self, indices: torch.Tensor, time: float) -> torch.Tensor:
        poses = self.actors.poses(time, self.edits)[self.gaussians.group[indices]]
        return (poses[:, :3, :3] @ self.gaussians.table[indices, MEAN:LOG_SCALE, None])[..., 0] + poses[:, :3, 3]
