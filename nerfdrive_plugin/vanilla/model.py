"""NeRF on a recording: sample, encode, query, composite."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
import torch
import torch.nn.functional as F
from nerfstudio.cameras.rays import RayBundle

from nerfdrive_plugin.scene.backends import on_gpu, upload
from nerfdrive_plugin.scene.shot import Shot, Tensors
from nerfdrive_plugin.studio.model import Backward, DriveModel, DriveModelConfig, total
from nerfdrive_plugin.studio.training.hardware import cpu_has_bfloat16
from nerfdrive_plugin.studio.viewer.interrupts import uninterrupted
from nerfdrive_plugin.support.messages import require
from nerfdrive_plugin.vanilla import sampling
from nerfdrive_plugin.vanilla.encoding import DIRECTION_OCTAVES, POSITION_OCTAVES, encode, normalise
from nerfdrive_plugin.vanilla.fast_mlp import FastMlp
from nerfdrive_plugin.vanilla.mlp import NerfMlp, rectify

Network = Callable[[torch.Tensor, torch.Tensor], tuple[torch.Tensor, torch.Tensor]]
CHUNK_ACTIVATIONS = 2**22
"""Samples times width in one pass on a CPU. Much less makes the products slow; more is allocated afresh each time."""


@dataclass
class VanillaModelConfig(DriveModelConfig):
    _target: type = field(default_factory=lambda: VanillaModel)
    width: int = 256
    """The width W of the network's layers."""
    num_samples: int = 96
    """Samples per ray."""
    num_fine_samples: int = 0
    """Further samples, drawn from the first pass's weights, for a second network. 0 turns the fine pass off."""
    near: float = 1.0
    """Metres along a ray at which sampling starts."""
    far: float = 10.0
    """Metres along a ray at which sampling ends. The last sample stands for all behind it."""
    spacing: Literal["uniform", "logarithmic"] = "uniform"
    """Equal bins, or bins that grow in proportion to their distance."""
    squeeze_beyond: float | None = None
    """Contract space further than this many metres from the path, so that a large `far` costs little detail."""
    cpu_precision: Literal["auto", "float32", "bfloat16"] = "auto"
    """Of the matrix products on a CPU. auto takes bfloat16 where the processor has it."""
    exports: ClassVar[dict[str, str]] = {
        "ExportGaussianSplat": "Train nerfdrive-splat, and then run: nerfdrive export RUN --output street.ply",
        "ExportMarchingCubesMesh": "Use ns-export tsdf, or on a splat run: nerfdrive export RUN --output street.glb",
    }

    def check(self) -> None:
        super().check()
        require(self.width >= 2, "--pipeline.model.width", "2 or more")
        require(self.num_samples >= 2, "--pipeline.model.num-samples", "2 or more")
        require(self.num_fine_samples >= 0, "--pipeline.model.num-fine-samples", "0 or more")
        require(0 <= self.near < self.far < np.inf, "--pipeline.model.near and far", "metres, with 0 <= near < far")
        require(self.near > 0 or self.spacing == "uniform", "--pipeline.model.near", "over 0 for logarithmic spacing")
        require(self.squeeze_beyond is None or self.squeeze_beyond > 0, "--pipeline.model.squeeze-beyond", "over 0")


class VanillaModel(DriveModel):
    config: VanillaModelConfig

    def populate_modules(self) -> None:
        super().populate_modules()
        config = self.config
        haze = 1 / min(config.far - config.near, 20.0)
        self.networks: Any = torch.nn.ModuleList(
            NerfMlp(config.width, haze) for _ in range(1 + bool(config.num_fine_samples))
        )
        positions = (self.rig.recorded.poses[:, None] @ self.rig.recorded_extrinsics)[..., :3, 3].reshape(-1, 3)
        self.register_buffer("camera_box", torch.tensor(np.array([positions.min(0), positions.max(0)])).float())
        bfloat16 = cpu_has_bfloat16() if config.cpu_precision == "auto" else config.cpu_precision == "bfloat16"
        self._cpu_dtype = torch.bfloat16 if bfloat16 else torch.float32

    def get_param_groups(self) -> dict[str, list[torch.nn.Parameter]]:
        return {"fields": list(self.networks.parameters())} | self.pose_groups()

    @uninterrupted()
    def trace(
        self, origins: torch.Tensor, directions: torch.Tensor, networks: list[Network], span: torch.Tensor | None = None
    ) -> Tensors:
        """Rays in the drive frame -> colour, and metres along each. Nothing outside a `span` (N, 2) is drawn."""
        shares = sampling.stratified(len(origins), self.config.num_samples, self.training, origins.device)
        outputs, weights = self._pass(networks[0], origins, directions, shares, span)
        if len(networks) == 1:
            return outputs
        more = sampling.shares_from_weights(weights.detach(), self.config.num_fine_samples, self.training)
        fine, _ = self._pass(
            networks[1], origins, directions, torch.cat([shares, more], dim=1).sort(dim=1).values, span
        )
        return fine | {"rgb_coarse": outputs["rgb"]}

    def _pass(
        self,
        network: Network,
        origins: torch.Tensor,
        directions: torch.Tensor,
        shares: torch.Tensor,
        span: torch.Tensor | None,
    ) -> tuple[Tensors, torch.Tensor]:
        config = self.config
        distances = sampling.distances_from_shares(shares, config.near, config.far, config.spacing == "logarithmic")
        positions = origins[:, None] + distances[..., None] * directions[:, None]
        positions = normalise(positions, self.camera_box[0], self.camera_box[1], config.far, config.squeeze_beyond)
        density, colour = network(encode(positions, POSITION_OCTAVES), encode(directions, DIRECTION_OCTAVES))
        if span is None:
            weights = sampling.weights_from_density(rectify(density), distances)
        else:
            inside = (distances >= span[:, :1]) & (distances <= span[:, 1:])
            weights = sampling.weights_from_density(rectify(density) * inside, distances) * inside
        outputs = {
            "rgb": (weights[..., None] * colour.sigmoid()).sum(dim=1),
            "depth": (weights.detach() * distances).sum(dim=1, keepdim=True),
            "accumulation": weights.detach().sum(dim=1, keepdim=True),
        }
        return outputs, weights

    def get_outputs(self, ray_bundle: RayBundle) -> Tensors:
        """Rays have a near and a far end where a crop box has given them those."""
        scale = self.dataset.normalisation.scale
        cropped = ray_bundle.nears is not None
        span = torch.cat([ray_bundle.nears, ray_bundle.fars], dim=1) / scale if cropped else None
        outputs = self._trace_all(*self._rays_in_metres(ray_bundle), span)
        if cropped and (background := self.background()) is not None:
            outputs["rgb"] = outputs["rgb"] + (1 - outputs["accumulation"]) * upload(background, outputs["rgb"])
        return outputs | {"depth": outputs["depth"] * scale}

    @torch.no_grad()
    def render(self, shot: Shot) -> Tensors:
        local = torch.from_numpy(shot.view.directions()).to(shot.drive_from_view).view(-1, 3)
        directions = F.normalize(local, dim=1) @ shot.drive_from_view[:3, :3].T
        outputs = self._trace_all(shot.drive_from_view[:3, 3].expand_as(directions), directions)
        outputs["depth"] = outputs["depth"] / local.norm(dim=1, keepdim=True)
        return {name: value.view(shot.view.height, shot.view.width, -1) for name, value in outputs.items()}

    def get_loss_dict(self, outputs: Tensors, batch: Tensors, metrics_dict: Any = None) -> Tensors:
        colours = (name for name in ("rgb", "rgb_coarse") if name in outputs)
        return {f"{name}_loss": F.mse_loss(outputs[name], batch["image"]) for name in colours}

    def accumulate_gradients(self, inputs: RayBundle, batch: dict[str, Any], backward: Backward) -> Tensors:
        """The loss is a sum over rays, so each chunk goes forward and backward while it is still in the cache."""
        with torch.autocast(self.device.type, enabled=False):
            rays = self._rays_in_metres(inputs)
            losses = self.pose_losses()
        origins, directions = (part.detach().requires_grad_(part.requires_grad) for part in rays)
        networks = self._networks()
        for chunk in self._chunks(len(origins)):
            outputs = self.trace(origins[chunk], directions[chunk], networks)
            share = len(outputs["rgb"]) / len(origins)
            parts = {k: share * v for k, v in self.get_loss_dict(outputs, {"image": batch["image"][chunk]}).items()}
            backward(total(parts))
            losses |= {name: losses.get(name, 0) + part.detach() for name, part in parts.items()}
        for network in networks:
            if isinstance(network, FastMlp):
                network.flush()
        if self.config.refine_poses:
            with torch.autocast(self.device.type, enabled=False):
                torch.autograd.backward(rays, [origins.grad, directions.grad])
            backward(losses["pose_loss"])
        return losses

    def viewer_resolution(self) -> int:
        """On a CPU, a picture that takes about as long as ten training steps of the published network."""
        work = self.config.width**2 * (self.config.num_samples * len(self.networks) + self.config.num_fine_samples)
        return 512 if on_gpu(self.device) else int(np.clip(96 * (256**2 * 96 / work) ** 0.5, 64, 320))

    @uninterrupted()
    def _rays_in_metres(self, rays: RayBundle) -> tuple[torch.Tensor, torch.Tensor]:
        normalisation = self.dataset.normalisation
        origins = rays.origins / normalisation.scale + upload(normalisation.centre, rays.origins)
        if not (
            self.config.refine_poses
            and "view" in rays.metadata
            and "refined" not in rays.metadata
            and rays.times is not None
        ):
            return origins, rays.directions
        cameras = np.array([view.camera for view in self.dataset.views])[rays.metadata["view"][:, 0].cpu().numpy()]
        moved = self.rig.correction(cameras, rays.times[:, 0].double().cpu().numpy() * self.dataset.duration)
        turned = moved[:, :3, :3] @ torch.stack([origins, rays.directions], dim=2)
        return turned[..., 0] + moved[:, :3, 3], turned[..., 1]

    def _trace_all(self, origins: torch.Tensor, directions: torch.Tensor, span: torch.Tensor | None = None) -> Tensors:
        networks: list[Network] = list(self.networks) if torch.is_grad_enabled() else self._networks()
        parts = [
            self.trace(origins[chunk], directions[chunk], networks, None if span is None else span[chunk])
            for chunk in self._chunks(len(origins))
        ]
        return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}

    @uninterrupted()
    def _networks(self) -> list[Network]:
        return [mlp if on_gpu(self.device) else FastMlp(mlp, self._cpu_dtype) for mlp in self.networks]

    def _chunks(self, rays: int) -> Iterator[slice]:
        size = self.config.eval_num_rays_per_chunk
        if not on_gpu(self.device):
            samples = self.config.num_samples + self.config.num_fine_samples
            size = 2 ** max(0, int(np.log2(CHUNK_ACTIVATIONS / (samples * self.config.width))))
        return (slice(start, start + size) for start in range(0, rays, size))
