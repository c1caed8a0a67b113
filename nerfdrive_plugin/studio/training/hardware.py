"""How to get the most from the processor, and what to call it in a report."""

import os
import platform
import re
import warnings
from importlib.metadata import version
from pathlib import Path

import torch

from nerfdrive_plugin.scene.backends import on_gpu


def cpu_has_bfloat16() -> bool:
    """Whether the processor multiplies bfloat16 matrices itself (AMX or AVX-512 BF16). Emulating it is slow."""
    return bool(re.search(r"^flags.*\b(amx_bf16|avx512_bf16)\b", _cpu_info(), re.MULTILINE))


def silence_deprecations() -> None:
    """nerfstudio 1.1.5 uses torch in ways that newer releases warn of, at length, on every picture."""
    warnings.filterwarnings("ignore", category=FutureWarning, module=r"(nerfstudio|torch|nerfacc|gsplat)\.")
    warnings.filterwarnings("ignore", category=UserWarning, module=r"nerfstudio\.(cameras|utils|field_comp)")


def describe(device: str) -> str:
    if on_gpu(device):
        return torch.cuda.get_device_name(device)
    name = re.search(r"^model name\s*:\s*(.*)", _cpu_info(), re.MULTILINE)
    extras = ", bfloat16" if cpu_has_bfloat16() else ""
    return f"{name[1] if name else platform.machine()} ({torch.get_num_threads()} of {os.cpu_count()} cores{extras})"


def versions() -> dict[str, str]:
    packages = ("nerfdrive", "nerfstudio", "torch", "numba")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}


def _cpu_info() -> str:
    path = Path("/proc/cpuinfo")
    return path.read_text() if path.exists() else ""
