"""How much of what a policy's cameras showed was made up."""

from dataclasses import dataclass, replace

import numpy as np

from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.traffic.cast import Cast
from nerfdrive_plugin.traffic.episode import Episode

PERIOD_S = 0.5
"""The share changes slowly, and finding it costs a picture."""
WIDTH_PX = 128
"""Enough for a share."""


@dataclass(frozen=True)
class Sample:
    seconds: float
    made_up: float
    """1 less the mean of `seen`, over the pixels that show no inserted actor."""
    inserted: float
    """The share of the pixels that do."""


def sample_of(env: DriveEnv, episode: Episode) -> Sample:
    """Over all of the policy's cameras. It needs one."""
    strangers = [Cast.number(name) for name in episode.traffic.cast.ids if name not in episode.course.cast.actors]
    seen = []
    inserted = []
    for camera in env.rig.cameras.values():
        small = replace(camera, lens=camera.lens.downscaled(max(camera.lens.width / WIDTH_PX, 1)))
        picture = env.sim.camera(small, episode.pose, episode.time, episode.velocity)
        in_the_lens = ~np.isnan(picture.depth)
        is_inserted = np.isin(picture.objects, strangers)
        seen.append(picture.seen[in_the_lens & ~is_inserted])
        inserted.append(is_inserted[in_the_lens])
    backed = np.concatenate(seen)
    made_up = 1 - float(backed.mean()) if len(backed) else 0.0
    return Sample(episode.time, round(made_up, 3), round(float(np.concatenate(inserted).mean()), 3))


def origin_of_what_was_hit(episode: Episode) -> str | None:
    """`street`; `recorded`; `moved`, for a recorded object that the scenario directs; or `inserted`."""
    if episode.collision is None:
        return None
    if episode.collision.object is None:
        return "street"
    name = episode.traffic.cast.find(episode.collision.object)
    if name not in episode.course.cast.actors:
        return "inserted"
    return "recorded" if episode.traffic.cast.actors[name] is episode.course.cast.actors[name] else "moved"
