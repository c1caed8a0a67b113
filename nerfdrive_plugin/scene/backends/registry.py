"""The back ends by name. Each is imported when it is first used, since numba and gsplat load slowly."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from nerfdrive_plugin.scene.backends.interfaces import Renderer, TrainingKernels


class Backend(NamedTuple):
    renderer: Renderer
    training: TrainingKernels


def _cpu() -> Backend:
    from nerfdrive_plugin.scene.backends.cpu import renderer, training

    return Backend(renderer, training)


def _cuda() -> Backend:
    from nerfdrive_plugin.scene.backends import cuda

    return Backend(cuda, cuda)


BACKENDS: dict[str, Callable[[], Backend]] = {"cpu": _cpu, "cuda": _cuda}


@cache
def backend_named(name: str) -> Backend:
    return BACKENDS[name]()
