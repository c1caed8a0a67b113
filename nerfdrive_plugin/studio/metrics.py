"""Scores of a picture over its usable pixels. Images are (height, width, 3) in [0, 1]; masks (height, width) bool."""

from functools import cache
from pathlib import Path

import torch
import torch.nn.functional as F

from nerfdrive_plugin.scene.backends.similarity import blurred, ssim_map
from nerfdrive_plugin.support.messages import say

LPIPS_WEIGHTS = "alexnet-owt-7be5be79.pth"


def psnr(image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor) -> float:
    return float(-10 * torch.log10((image - truth)[mask].square().mean().clamp(min=1e-10)))


def ssim(image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor) -> float:
    """The mean over windows of usable pixels alone. In a picture too small for one, over the usable pixels."""
    whole = blurred((F.pad(~mask, (1, 1, 1, 1), value=True)).float()[None, None])[0, 0, 1:-1, 1:-1] < 1e-7
    planes = [(picture * mask[..., None]).permute(2, 0, 1) for picture in (image, truth)]
    counted = whole if whole.any() else mask
    # One channel at a time, since a large picture's convolutions take gigabytes.
    return float(torch.stack([ssim_map(a[None], b[None])[0, counted].mean() for a, b in zip(*planes)]).mean())


def scores(image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor) -> dict[str, float]:
    result = {"psnr": psnr(image, truth, mask), "ssim": ssim(image, truth, mask)}
    if (network := _lpips()) is not None:
        pair = [(picture.clamp(0, 1) * mask[..., None]).permute(2, 0, 1)[None] for picture in (image, truth)]
        pair = [F.pad(p, (0, max(0, 32 - p.shape[3]), 0, max(0, 32 - p.shape[2]))) for p in pair]  # AlexNet's least.
        result["lpips"] = float(network.to(image.device)(*pair))
    return result


@cache
def _lpips() -> torch.nn.Module | None:
    weights = Path(torch.hub.get_dir()) / "checkpoints" / LPIPS_WEIGHTS
    if not weights.is_file():
        say(f"LPIPS is missing from the scores: nothing is downloaded, and torchvision's {weights} is not there.")
        return None
    from torchmetrics.image.lpip import LearnedPerceptualImagePatchSimilarity

    return LearnedPerceptualImagePatchSimilarity(normalize=True, sync_on_compute=False)
