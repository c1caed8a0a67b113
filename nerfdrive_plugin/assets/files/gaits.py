"""Playing a model's own animations in step with the way that it covers."""

import re
from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.assets.files.rig import Clip, Rig, Stance
from nerfdrive_plugin.assets.mesh import Mesh, Motion

MOVING = re.compile("walk|run|jog|sprint|trot|canter|gallop|driv|roll|wheel|pedal", re.IGNORECASE)
ASIDE = re.compile("back|left|right|strafe|turn|jump|crouch|start|stop|trunk", re.IGNORECASE)
STANDING = re.compile("idle|stand", re.IGNORECASE)
"""Words in the names of clips."""
MAX_CLIPS = 4
MOMENTS = 32
"""A clip is measured at so many."""
CONTACT = 0.01
"""A point this near to the ground touches it, as a share of the model's height."""
MIN_STRIDE = 0.2
"""A clip that covers less, as a share of the model's height, goes nowhere."""
STARTING_M_S = 0.3
"""Below this speed, a gait fades into standing."""


@dataclass(frozen=True, eq=False)
class Gait:
    clip: Clip
    stride: float
    """Metres that one round of it covers."""


@dataclass(frozen=True, eq=False)
class FileFigure:
    rig: Rig
    standing: Clip | None
    """None for one that stops wherever its gait is, as wheels do."""
    gaits: list[Gait]

    def posed(self, motion: Motion) -> Mesh:
        return self.rig.posed(self._stance(motion))

    def _stance(self, motion: Motion) -> Stance:
        standing = self.standing.at(motion.time / self.standing.seconds) if self.standing else None
        if not self.gaits:
            assert standing is not None
            return standing
        speed = abs(motion.speed)
        gait = min(self.gaits, key=lambda gait: abs(gait.stride / gait.clip.seconds - speed))
        going = gait.clip.at(motion.distance / gait.stride)
        return standing.towards(going, min(speed / STARTING_M_S, 1.0)) if standing else going


@dataclass(frozen=True, eq=False)
class Statue:
    mesh: Mesh

    def posed(self, motion: Motion) -> Mesh:
        return self.mesh


def worth_playing(names: list[str]) -> list[int]:
    """Those that go straight ahead, or else the first; and one that stands."""
    standing = [index for index, name in enumerate(names) if STANDING.search(name)]
    others = [index for index in range(len(names)) if index not in standing]
    moving = [index for index in others if MOVING.search(names[index]) and not ASIDE.search(names[index])]
    return (moving[:MAX_CLIPS] or others[:1]) + standing[:1]


def on_the_spot(rig: Rig, clip: Clip, up: np.ndarray) -> tuple[Clip, np.ndarray]:
    """The clip without what carries the whole model along, and (3,) how far a round of it would carry the model if
    whatever touches the ground did not slip. That is nothing for a clip that goes nowhere."""
    drift = (rig.vertices(clip.stances[-1]) - rig.vertices(clip.stances[0])).mean(axis=0)
    drift = drift - (drift @ up) * up
    shares = np.linspace(0, 1, len(clip.stances))
    clip = replace(clip, stances=[one.moved(np.eye(3), -share * drift) for one, share in zip(clip.stances, shares)])

    steps = len(clip.stances) - 1
    height = np.ptp(rig.vertices(clip.stances[0]) @ up)
    lows = []
    slips = []
    for index in np.linspace(0, steps - 1, MOMENTS).round().astype(int):
        now, soon = map(rig.vertices, clip.stances[index : index + 2])
        heights = (now + soon) @ up / 2
        lows.append(heights.min())
        slips.append(np.median((soon - now)[heights <= lows[-1] + CONTACT * height], axis=0))
    # A runner is in the air for much of the time.
    is_down = np.array(lows) <= np.quantile(lows, 0.25) + CONTACT * height
    stride = -steps * np.median(np.array(slips)[is_down], axis=0)
    stride = stride - (stride @ up) * up
    return clip, stride if np.linalg.norm(stride) > MIN_STRIDE * height else np.zeros(3)


def moments_of(clip: Clip) -> list[Stance]:
    return [clip.at(phase) for phase in np.arange(MOMENTS) / MOMENTS]


def held(stance: Stance) -> Clip:
    return Clip("", 1.0, [stance, stance])
