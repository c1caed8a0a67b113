"""A scene's detail as arrays of a scene file."""

import numpy as np

from nerfdrive_plugin.scene.detail.detail import Detail
from nerfdrive_plugin.scene.detail.residual import Residual, check
from nerfdrive_plugin.scene.detail.sources import Sources
from nerfdrive_plugin.scene.scene import Scene
from nerfdrive_plugin.support.messages import progress_bar


def arrays_from_detail(detail: Detail) -> dict[str, np.ndarray]:
    sources = detail.sources
    residuals = list(progress_bar(map(detail.residual_of, range(len(sources))), "Taking the detail", len(sources)))
    content = np.frombuffer(b"".join(part for residual in residuals for part in residual), np.uint8)
    sizes = np.array([[len(part) for part in residual] for residual in residuals])
    return vars(sources) | {"sizes": sizes, "content": content}


def detail_from_arrays(name: str, arrays: dict[str, np.ndarray], scene: Scene) -> Detail:
    """Their shapes have been checked. Raises ValueError."""
    sources = Sources(arrays["pinholes"], arrays["cameras"], arrays["times"], arrays["poses"])
    ends = arrays["sizes"].cumsum().reshape(-1, 2)
    starts = ends - arrays["sizes"]

    def residual_of(row: int) -> Residual:
        return Residual(*(arrays["content"][start:end].tobytes() for start, end in zip(starts[row], ends[row])))

    for row in range(len(sources)):
        check(residual_of(row), sources.view(row))
    return Detail(name, lambda: sources, residual_of, scene.as_recorded)
