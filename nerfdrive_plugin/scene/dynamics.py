"""How actors change with time: people and cyclists bend, and anything may light up or pass through shade."""

import numpy as np
import torch

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.scene.backends import upload
from nerfdrive_plugin.scene.backends.interfaces import Renderer
from nerfdrive_plugin.scene.formulas import COLOUR, LOG_SCALE, MEAN

LATTICE = (3, 2, 5)
"""Nodes along an actor's length, width and height."""
KNOT_SECONDS = 0.1
MAX_KNOTS = 1500
"""With more actors, their knots lie further apart."""
MAX_FOOTPRINT_M2 = 2.6
"""What is larger is a vehicle, and rigid."""
METRES_PER_UNIT = 0.3
COLOUR_PER_UNIT = 0.5
"""With one learning rate, these set how quickly a shift and a colour are learnt."""
LAST_PLACE = 0.999
"""Of the way through a box. What lies beyond changes as that place does."""


class Dynamics(torch.nn.Module):
    """A lattice over each actor's box holds a shift and a change of colour, linear between knots in time."""

    def __init__(self, tracks: list[Track]) -> None:
        super().__init__()
        self.spans = np.array([track.trajectory.times[[0, -1]] for track in tracks]).reshape(-1, 2)
        lengths = self.spans[:, 1] - self.spans[:, 0]
        self.counts = 2 + (lengths / max(KNOT_SECONDS, lengths.sum() / MAX_KNOTS)).astype(int)
        self.first_knots = self.counts.cumsum() - self.counts
        self.sizes = np.array([track.size for track in tracks]).reshape(-1, 3)
        bends = self.sizes[:, 0] * self.sizes[:, 1] < MAX_FOOTPRINT_M2
        self.units = np.repeat(
            np.column_stack([METRES_PER_UNIT * bends, np.full(len(tracks), COLOUR_PER_UNIT)]), 3, axis=1
        )
        self.nodes = torch.nn.Parameter(torch.zeros(self.counts.sum(), int(np.prod(LATTICE)), 6))

    def forward(self, renderer: Renderer, rows: torch.Tensor, groups: torch.Tensor, time: float) -> torch.Tensor:
        """(N, 6) for rows of actors: what to add to their means and to their constant harmonic."""
        share = ((time - self.spans[:, 0]) / np.maximum(self.spans[:, 1] - self.spans[:, 0], 1e-6)).clip(0, 1 - 1e-9)
        knot, later = np.divmod(self.first_knots + share * (self.counts - 1), 1)
        both = self.nodes.index_select(0, upload(np.concatenate([knot, knot + 1]).astype(np.int64), rows))
        now = torch.lerp(both[: len(knot)], both[len(knot) :], upload(later, rows)[:, None, None])
        lattices = (now * upload(self.units, rows)[:, None]).unflatten(1, LATTICE)
        actors = groups - 1
        places = rows[:, MEAN:LOG_SCALE].detach() / upload(self.sizes, rows).index_select(0, actors) + 0.5
        return renderer.lattice_values(lattices, actors, places.clamp(max=LAST_PLACE))

    @torch.no_grad()
    def relax(self, smoothing: float, decay: float) -> None:
        """Moves each knot towards the next, and all towards no change. Cheaper than the same as a loss."""
        linked = np.ones(max(len(self.nodes) - 1, 0))
        linked[self.first_knots[1:] - 1] = 0
        flow = self.nodes.diff(dim=0).mul_(upload(smoothing * linked, self.nodes)[:, None, None])
        self.nodes[:-1].add_(flow)
        self.nodes[1:].sub_(flow)
        self.nodes.mul_(1 - decay)


def changed_columns(rows: torch.Tensor) -> torch.Tensor:
    return torch.cat([rows[:, MEAN:LOG_SCALE], rows[:, COLOUR : COLOUR + 3]], dim=1)
