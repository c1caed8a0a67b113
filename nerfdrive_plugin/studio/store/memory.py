"""What a run knows of its drive beyond the drive's own files. It is read before the model is built."""

import io
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.studio.store.checkpoints import read_checkpoint
from nerfdrive_plugin.survey.amend import Findings


@dataclass(frozen=True, eq=False)
class Memory:
    cameras: list[str]
    findings: Findings = field(default_factory=dict)
    """The survey's, and the tracks. A run of format 1 has none."""
    nearest: list[float | None] | None = None
    """All that format 1 kept of each actor's track: how near it came to the car, if it has any Gaussians."""
    held_out: list[int] | None = None


def recall(checkpoint: Path) -> Memory:
    state = read_checkpoint(checkpoint, lazily=True)
    model = state["pipeline"]
    cameras = state["pipeline"]["_extra_state"]["the set of cameras"]
    held_out = model["_extra_state"]["the set of held-out frames"]
    if "findings" in state["nerfdrive"]:
        with np.load(io.BytesIO(state["nerfdrive"]["findings"].numpy().tobytes())) as stored:
            return Memory(cameras, dict(stored), held_out=held_out)
    if not len(model.get("_model.actors.twists", ())):
        return Memory(cameras, held_out=held_out)
    groups = model["_model.gaussians.group"]
    distances = model["_model.gaussians.distance"]
    own = (distances[groups == group + 1] for group in range(len(model["_model.actors.twists"])))
    return Memory(cameras, nearest=[float(values[0]) if len(values) else None for values in own], held_out=held_out)


def tensor_from_findings(findings: Findings) -> torch.Tensor:
    """As the bytes of an .npz, which torch loads with `weights_only`."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **findings)
    return torch.from_numpy(np.frombuffer(buffer.getvalue(), np.uint8).copy())


def actors_of_format_1(tracks: list[Track], nearest: list[float | None], car: Trajectory) -> list[Track] | None:
    """The tracks in the order of the run's actors, wherever the box files list them now. None if one has gone."""
    spare = sorted(tracks, key=lambda track: not track.moves)
    found: dict[int, Track] = {}
    for i in sorted(range(len(nearest)), key=lambda i: nearest[i] is None):
        fitting = [t for t in spare if (metres := nearest[i]) is None or abs(t.nearest_to(car) - metres) < 1e-3]
        if not fitting:
            return None
        found[i] = fitting[0]
        spare.remove(fitting[0])
    return [found[i] for i in range(len(nearest))]
