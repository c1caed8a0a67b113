"""How a scene starts, and what happens to it in a step."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch

from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.backends import on_gpu, upload
from nerfdrive_plugin.scene.dynamics import changed_columns
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.scene.shot import Shot, Tensors
from nerfdrive_plugin.splat.datamanager import Patch
from nerfdrive_plugin.splat.densify import densify
from nerfdrive_plugin.splat.depths import returns_in_view
from nerfdrive_plugin.splat.loss import depth_loss, picture_loss
from nerfdrive_plugin.splat.optimiser import GaussianRates, RowAdam
from nerfdrive_plugin.studio.data.dataset import Dataset
from nerfdrive_plugin.studio.data.mountings import Mountings
from nerfdrive_plugin.studio.model import Backward, total
from nerfdrive_plugin.studio.training import distributed
from nerfdrive_plugin.support.messages import NerfdriveError, say

GROWING = (0.02, 0.6)
"""The part of a run in which the Gaussians grow to their budget."""
GROWTH_INTERVAL = (100, 250)
"""The fewest and the most steps between two rounds of growth. Between those, each picture is seen once."""
LAST_SPLIT = 0.8
"""After this share of the run, the pruned are not replaced."""
SEEDED_SHARE = 0.6
"""Of the budget, at most. The rest is left for splitting, which puts Gaussians where the pictures need them."""
APPEARANCE_SMOOTHNESS = 0.01
"""The weight in the loss of the exposure's roughness."""
TRACK_SMOOTHNESS = 0.02
"""The weight in the loss of the roughness of the tracks' corrections."""
UNBOOSTED_EPOCHS = 400
"""A run that will see each picture fewer times takes larger steps."""
RATE_BOOST_POWER = 0.35
"""A short run's rates grow by this power of how many times too short it is."""
MAX_RATE_BOOST = 4.0
"""The most by which a short run's rates are multiplied."""
SETTLING_EPOCHS = 25
"""After so many, the cameras, the sky and the tracks have settled."""
SETTLED_INTERVAL = 3
"""What has settled learns in only one of so many steps."""
SKY_DECAY = 0.0005
"""The share of its detail that the sky loses in a step."""
SKY_SMOOTHING = 0.003
"""The share of the way to their neighbours that the sky's cells go in a step."""
DYNAMICS_SMOOTHING = 0.003
"""The share of the way to their neighbours in time that an actor's changes go in a step."""
DYNAMICS_DECAY = 0.0002
"""The share of themselves that an actor's changes lose in a step."""
CPU_PER_METRE = 2_000
"""The least default budget of Gaussians on a CPU, for each metre."""
GPU_PER_METRE = 15_000
"""The default budget of Gaussians on a GPU, for each metre."""
EXTRA_METRES = 40
"""The budget counts so much street beyond the path, which the cameras see too."""
PIXELS_PER_GAUSSIAN = 100
"""On a CPU, the budget grows with the training pixels: a slow car, or many cameras, see more of each metre."""
MAX_PER_METRE_ON_CPU = 6_000
"""The largest default budget of Gaussians on a CPU, for each metre."""


@dataclass
class TrainingOptions:
    gaussians_per_metre: int | None = None
    """The budget, for each metre of the path and 40 m more. Default: 15,000 on a GPU. On a CPU, as many as make one for
    every 100 training pixels, from 2,000 to 6,000."""
    use_lidar: bool = True
    """Start from the LiDAR and keep to its depths. Without it, start from points triangulated between pictures."""
    ssim_weight: float = 0.2
    """SSIM's share of the picture loss. The rest is the absolute error."""
    squared_weight: float = 2.0
    """The weight of the squared error, added to that."""
    depth_weight: float = 0.1
    """The weight of the LiDAR depths."""
    rates: GaussianRates = field(default_factory=GaussianRates)


def gaussian_budget(path_length: float, pixels: int, per_metre: int | None) -> int:
    metres = path_length + EXTRA_METRES
    if per_metre:
        return round(per_metre * metres)
    return round(min(max(pixels / PIXELS_PER_GAUSSIAN, CPU_PER_METRE * metres), MAX_PER_METRE_ON_CPU * metres))


class _Gradients(NamedTuple):
    """Of the rows that a step has drawn."""

    indices: torch.Tensor
    rows: torch.Tensor
    absgrad: torch.Tensor


class Training:
    def __init__(
        self, scene: Scene, dataset: Dataset, pixels: int, options: TrainingOptions, state: dict[str, Any] | None
    ) -> None:
        """`pixels` are those of the training pictures that count towards the budget."""
        from nerfdrive_plugin.splat.init.seeds import find_seeds

        self.scene = scene
        self.dataset = dataset
        self.options = options
        drive = dataset.drive
        if options.use_lidar and not drive.scans:
            say("The drive has no LiDAR: starting from points triangulated between its pictures.")
        if not (drive.labels or drive.scans or scene.actors.tracks):
            say("Without boxes or LiDAR, what moves will smear. `nerfdrive-data --detector` finds it in pictures.")
        per_metre = options.gaussians_per_metre or (GPU_PER_METRE if on_gpu(scene.device) else None)
        self.budget = gaussian_budget(drive.trajectory.distances[-1], pixels, per_metre)
        self.seeds = find_seeds(dataset, scene.actors.tracks, options.use_lidar, scene.readouts)
        if state is None:
            self._plant()
        self.first_count = state["first_count"] if state else len(scene.gaussians)
        self.mountings = Mountings.of(scene)
        """As they were refined at the last round of growth. Fetching them in every step would stall a GPU."""
        if state and "offsets" in state:
            self.mountings = Mountings(state["extrinsics"].cpu().numpy(), state["offsets"].cpu().numpy())
        self.learns_all = state.get("learns_all", True) if state else True
        """Whether the next step trains the cameras, the sky and the tracks besides the Gaussians."""
        self.adam = RowAdam(scene.gaussians, state["adam"] if state else None)
        say(f"{len(scene.gaussians):,} Gaussians, of a budget of {self.budget:,}; {len(scene.actors.tracks)} actors.")

    def state(self) -> dict[str, Any]:
        mountings = {name: torch.tensor(values) for name, values in self.mountings._asdict().items()}
        return {"adam": self.adam.state, "first_count": self.first_count, "learns_all": self.learns_all} | mountings

    def accumulate_gradients(
        self, shot: Shot, patch: Patch, batch: Tensors, losses: Tensors, backward: Backward
    ) -> Tensors:
        """`losses` are those of the poses."""
        scene = self.scene
        options = self.options
        placement, indices = scene.in_view(shot, edits={})  # What is edited in the viewer must not be learnt.
        selection = scene.select(indices, shot.time)
        rows = selection.rows().requires_grad_()
        raster = scene.training_kernels.rasterise(rows, selection.groups, placement)
        image = scene.develop(shot, raster, exposing_holes=True)

        losses["rgb_loss"] = picture_loss(
            scene.training_kernels, image, batch["image"], batch["mask"], options.ssim_weight, options.squared_weight
        )
        if options.depth_weight:
            returns = upload(self._returns(patch), image)
            losses["depth_loss"] = options.depth_weight * depth_loss(
                scene.training_kernels, raster, batch["mask"], returns
            )
        if scene.appearance is not None and self.learns_all:
            losses["appearance_loss"] = APPEARANCE_SMOOTHNESS * scene.appearance.roughness()
        if scene.actors.tracks and self.learns_all:
            losses["track_loss"] = TRACK_SMOOTHNESS * scene.actors.roughness()
        backward(total(losses))
        assert rows.grad is not None and raster.absgrad is not None
        if selection.changes is not None and self.learns_all:
            selection.changes.backward(changed_columns(rows.grad[selection.changing]))
        self._gradients = _Gradients(indices, rows.grad, raster.absgrad())
        return losses

    def finish_step(self, step: int, progress: float) -> None:
        if self.scene.appearance is not None and self.learns_all:
            self.scene.appearance.hold_reference()
        if self.scene.dynamics is not None and self.learns_all:
            self.scene.dynamics.relax(DYNAMICS_SMOOTHING, DYNAMICS_DECAY)
        if step % 10 == 0:
            self.scene.sky.relax(10 * SKY_DECAY * (1 - progress))
            self.scene.sky.smooth(10 * SKY_SMOOTHING)
        own = self._gradients
        indices, gradients, absgrad = distributed.average_rows(own.indices, own.rows, own.absgrad)
        rates, opacity_decay = self.options.rates.at(progress, gradients.shape[1])
        epochs = (step + 1) / max(progress, 1e-9) / len(self.dataset.training)
        rate_boost = float(np.clip((UNBOOSTED_EPOCHS / epochs) ** RATE_BOOST_POWER, 1.0, MAX_RATE_BOOST))
        self.adam.step(
            self.scene.training_kernels, indices, gradients, absgrad, rate_boost * rates, rate_boost * opacity_decay
        )
        if (step + 1) % np.clip(len(self.dataset.training), *GROWTH_INTERVAL) == 0:
            wanted = np.interp(progress, GROWING, (self.first_count, self.budget)) if progress < LAST_SPLIT else 0
            self.adam = densify(self.adam, int(wanted), self.scene.actors.limits())
            self.mountings = Mountings.of(self.scene)
        self.learns_all = step < SETTLING_EPOCHS * len(self.dataset.training) or step % SETTLED_INTERVAL == 0

    def _plant(self) -> None:
        from nerfdrive_plugin.splat.init.start import evened_out, first_gaussians

        scene = self.scene
        drive = self.dataset.drive
        cloud = self.seeds.cloud
        if not len(cloud):
            raise NerfdriveError(drive.root, "its pictures show nothing to start from", "Check them and their masks.")
        if scene.appearance is not None:
            cloud, gains = evened_out(cloud, len(drive.cameras))
            scene.appearance.base.data[:, :3] = upload(np.log(gains), scene.appearance.base)
        road = Trajectory(drive.times, drive.trajectory.poses @ drive.body_from_ground)
        most = round(SEEDED_SHARE * self.budget)
        width = scene.gaussians.table.shape[1]
        scene.gaussians.replace(
            **distributed.from_first(first_gaussians(cloud, most, width, road, scene.actors.tracks))
        )
        scene.sky.fill(torch.from_numpy(self.seeds.sky))

    def _returns(self, patch: Patch) -> np.ndarray:
        picture = self.dataset.training[patch.picture]
        refined = self.mountings.view_among_sweeps(self.scene.rig.recorded, picture)
        normalised_xy, depths = self.seeds.depths_of(patch.picture)
        view_from_old = invert(refined) @ picture.drive_from_view
        return returns_in_view(normalised_xy, depths, view_from_old, patch.view)
