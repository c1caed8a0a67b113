"""Scores of a picture over its usable pixels. Images are (height, width, 3) in [0, 1]; masks (height, width) bool."""

from functools import cache
from pathlib import Path

import cv2
import numpy as np
import torch
import torch.nn.functional as F

from nerfdrive_plugin.scene.backends.similarity import SSIM_WINDOW, ssim_map
from nerfdrive_plugin.support.messages import say

LPIPS_WEIGHTS = "alexnet-owt-7be5be79.pth"


def psnr(image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor) -> float:
    squares = (image - truth).square_().sum(dim=-1)
    return float(-10 * torch.log10((squares[mask].mean() / image.shape[-1]).clamp(min=1e-10)))


def ssim(image: torch.Tensor, truth: torch.Tensor, mask: torch.Tensor) -> float:
    """The mean over windows of usable pixels alone. In a picture too small for one, over the usable pixels."""
    usable = mask.cpu().numpy()
    window = np.ones((len(SSIM_WINDOW),) * 2, np.uint8)
    whole = cv2.erode(usable.astype(np.uint8), window, borderType=cv2.BORDER_CONSTANT, borderValue=0) > 0
    counted = whole if whole.any() else usable
    planes = [np.moveaxis(picture.detach().float().cpu().numpy(), -1, 0) for picture in (image, truth)]
    return float(np.mean([ssim_map(a * usable, b * usable, _blurred)[counted].mean() for a, b in zip(*planes)]))


def _blurred(plane: np.ndarray) -> np.ndarray:
    """By OpenCV, since torch's convolution of a large picture takes gigabytes on a CPU."""
    return cv2.sepFilter2D(plane, -1, SSIM_WINDOW.numpy(), SSIM_WINDOW.numpy(), borderType=cv2.BORDER_CONSTANT)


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
