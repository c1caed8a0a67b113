"""The one place that chooses a device, and the name of the back end that works on it."""

import importlib
import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import torch

from nerfdrive_plugin.support.cache import cache_root
from nerfdrive_plugin.support.messages import NerfdriveError, say

GET_THE_GPU = "For the GPU, install a CUDA toolkit that fits torch's (nvcc on the PATH), or a built gsplat 1.4.0."


def usual_backend(device: torch.device | str) -> str:
    """The name in `registry.BACKENDS` of the one that a device gets, unless another is chosen."""
    return "cuda" if on_gpu(device) else "cpu"


def on_gpu(device: torch.device | str) -> bool:
    return str(device).startswith("cuda")


def choose_device(wanted: str, splats: bool, flag: str = "--device") -> str:
    """`wanted` is auto, cpu or a CUDA device. Splats need gsplat's kernels besides a GPU."""
    if wanted == "cpu" or (wanted == "auto" and not torch.cuda.is_available()):
        return "cpu"
    if not torch.cuda.is_available():
        raise NerfdriveError(flag, "torch finds no CUDA device", "Leave the flag out.")
    if splats and (fault := _gsplat_fault()):
        if wanted != "auto":
            raise NerfdriveError(flag, fault, f"Leave the flag out. {GET_THE_GPU}")
        _tell_once(f"Using the CPU: {fault}. {GET_THE_GPU}")
        return "cpu"
    return "cuda" if wanted == "auto" else wanted


def upload(values: Any, like: torch.Tensor) -> torch.Tensor:
    """Numbers from the host, on the device of `like`, without waiting for that. Floats take its precision too."""
    tensor = values if isinstance(values, torch.Tensor) else torch.from_numpy(np.asarray(values))
    return tensor.to(like.device, like.dtype if tensor.is_floating_point() else None, non_blocking=True)


@cache
def _tell_once(line: str) -> None:
    say(line, aside=True)


@cache
def _gsplat_fault() -> str | None:
    """gsplat builds its kernels when they are first imported, with ninja, and removes torch's own lock to do so."""
    from filelock import FileLock

    os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", os.defpath), str(Path(sys.executable).parent)])
    cache_root().mkdir(parents=True, exist_ok=True)
    with FileLock(cache_root() / "gsplat.lock"):
        try:
            kernels = importlib.import_module("gsplat.cuda._backend")._C
        except Exception as error:  # A build can fail in any way that a compiler can.
            return f"gsplat's CUDA kernels do not build ({str(error).strip().splitlines()[0][:100]})"
    return None if kernels is not None else "gsplat finds no nvcc to build its CUDA kernels with"
