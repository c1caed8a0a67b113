"""An episode's film: the front camera, with what the policy meant to do and the actors that matter."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations, product
from pathlib import Path

import cv2
import numpy as np

from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.rig.camera import Camera
from nerfdrive_plugin.sim.film import write_video
from nerfdrive_plugin.sim.sensing import boxes_of
from nerfdrive_plugin.sim.simulator import ObjectBox
from nerfdrive_plugin.traffic.cast import Cast
from nerfdrive_plugin.traffic.ego.bicycle import advance
from nerfdrive_plugin.traffic.episode import Episode

WIDTH_PX = 960
MAX_HEIGHT_PX = 720
ARC_STEPS = 20
ARC_STEP_S = 0.1
"""An action is drawn as the way that the car takes if it holds for so many steps of this length."""
SAMPLES = 8
"""Along each straight piece, which a lens may bend."""
PLAN_COLOUR = (60, 160, 255)
ACTOR_COLOUR = (255, 170, 0)
HIT_COLOUR = (255, 40, 40)
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_EDGES = np.array([pair for pair in combinations(_CORNERS, 2) if np.abs(pair[0] - pair[1]).sum() == 1])


@dataclass
class _Frame:
    picture: np.ndarray
    caption: str
    boxes: list[ObjectBox]
    rails: list[np.ndarray] = field(default_factory=list)
    """Lines (N, 3) in the body frame, along which the car's sides are to go."""


class Film:
    def __init__(self, camera: Camera, episode: Episode) -> None:
        lens = camera.lens
        self._lens = lens.downscaled(max(lens.width / WIDTH_PX, lens.height / MAX_HEIGHT_PX))
        self._camera_from_body = invert(camera.body_from_camera)
        self._episode = episode
        self._frames: list[_Frame] = []

    def add(self, picture: np.ndarray) -> None:
        """They wait in memory, since what will be hit is known only at the end."""
        caption = f"{self._episode.time:.1f} s   {3.6 * self._episode.ego.speed:.0f} km/h"
        kept = self._resized(picture) if picture.shape[1] > self._lens.width else picture.copy()
        self._frames.append(_Frame(kept, caption, boxes_of(self._episode)))

    def show_answer(self, answer: np.ndarray) -> None:
        """To the last picture."""
        episode = self._episode
        frame = self._frames[-1]
        way = np.vstack([np.zeros(2), answer[answer[:, 0] > 0, 1:]]) if answer.ndim == 2 else _arc(episode, *answer)
        if answer.ndim == 1:
            frame.caption += f"   {answer[0]:+.1f} m/s2"
        for side in (-0.5, 0.5):
            rail = np.column_stack([way[:, 0], way[:, 1] + episode.course.middle[1], np.zeros(len(way))])
            rail[:, 1] += side * episode.ego.car.width
            frame.rails.append(transform(episode.course.vehicle.body_from_ground, rail))

    def write(self, path: Path, fps: float) -> None:
        write_video(path, self._drawn(), fps, quality="small")

    def _drawn(self) -> Iterator[np.ndarray]:
        collision = self._episode.collision
        colours = {Cast.number(name): ACTOR_COLOUR for name in self._episode.scenario.scripted}
        if collision and collision.object is not None:
            colours[collision.object] = HIT_COLOUR
        if self._episode.ended:
            self._frames[-1].caption += f"   {self._episode.ended}"
        for frame in self._frames:
            picture = self._resized(frame.picture)
            for rail in frame.rails:
                self._draw(picture, np.stack([rail[:-1], rail[1:]], axis=1), PLAN_COLOUR)
            for box in frame.boxes:
                if box.id in colours:
                    edges = transform(box.body_from_object, (_EDGES * box.size).reshape(-1, 3))
                    self._draw(picture, edges.reshape(-1, 2, 3), colours[box.id])
            for colour, thickness in (((0, 0, 0), 4), ((255, 255, 255), 1)):
                cv2.putText(
                    picture, frame.caption, (10, 24), cv2.FONT_HERSHEY_DUPLEX, 0.6, colour, thickness, cv2.LINE_AA
                )
            yield picture

    def _resized(self, picture: np.ndarray) -> np.ndarray:
        method = cv2.INTER_AREA if picture.shape[1] > self._lens.width else cv2.INTER_LINEAR
        return cv2.resize(picture, (self._lens.width, self._lens.height), interpolation=method)

    def _draw(self, picture: np.ndarray, segments: np.ndarray, colour: tuple[int, int, int]) -> None:
        """`segments` are (N, 2, 3) in the body frame."""
        points = np.linspace(segments[:, 0], segments[:, 1], SAMPLES, axis=1)
        pixels, is_seen = self._lens.project(transform(self._camera_from_body, points.reshape(-1, 3)))
        pixels = pixels.reshape(-1, SAMPLES, 2)
        is_seen = is_seen.reshape(-1, SAMPLES)
        pieces = np.stack([pixels[:, :-1], pixels[:, 1:]], axis=2)[is_seen[:, :-1] & is_seen[:, 1:]]
        cv2.polylines(picture, list(pieces.round().astype(np.int32)), False, colour, 2, cv2.LINE_AA)


def _arc(episode: Episode, acceleration: float, steering: float) -> np.ndarray:
    """(N, 2) of the body's origin, in the body frame."""
    states = [episode.ego]
    for _ in range(ARC_STEPS):
        states.append(advance(states[-1], acceleration, steering, ARC_STEP_S))
    last = states[-1]
    states.append(last.after(last.car.front, 0.0))  # As far as its bumper gets.
    axles = np.array([[state.x, state.y] for state in states])
    return (axles - axles[0]) @ episode.pose[:2, :2] + [episode.course.rear_axle[0], 0.0]
