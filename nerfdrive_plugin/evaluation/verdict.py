"""Whether a driver passed an episode, and whether that episode is a test at all."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from nerfdrive_plugin.evaluation import drivers
from nerfdrive_plugin.traffic.endings import Collision
from nerfdrive_plugin.traffic.episode import Episode

MIN_PROGRESS_SHARE = 0.75
"""Of the careful driver's way. It knows the future, and a real driver has to wait and see."""
PROGRESS_SLACK_M = 3.0
"""A driver may always fall so far short of it: gaps differ by that much between good drivers."""


@dataclass(frozen=True)
class Outcome:
    """How a drive ended."""

    ended: str | None
    seconds: float
    progress: float
    """Metres along the route."""
    collision: Collision | None

    @staticmethod
    def of(episode: Episode) -> "Outcome":
        return Outcome(episode.ended, episode.time, episode.progress, episode.collision)

    @property
    def left_the_road(self) -> bool:
        return self.ended in ("off road", "unseen") or (self.collision is not None and self.collision.object is None)

    @property
    def mistake(self) -> str | None:
        """What its driver did wrong, apart from being slow."""
        if self.collision and self.collision.at_fault:
            what = "the street" if self.collision.object is None else f"{self.collision.kind} {self.collision.object}"
            return f"caused a collision with {what} at {self.collision.speed:.1f} m/s"
        return {"off road": "left the road", "unseen": "left the recording"}.get(self.ended or "")


@dataclass(frozen=True)
class Yardstick:
    """What drivers of known skill do in the same episode."""

    start_speed: float
    careful: Outcome
    idle: Outcome
    """Of a driver who does nothing."""
    void: str | None
    """Why the episode tests nothing."""

    def is_far_enough(self, progress: float) -> bool:
        return _is_far_enough(progress, self.careful.progress)

    def completion(self, progress: float) -> float:
        return 1.0 if progress >= self.careful.progress else progress / self.careful.progress

    def reason(self, outcome: Outcome) -> str | None:
        """Why a drive does not pass."""
        if outcome.mistake or self.is_far_enough(outcome.progress):
            return outcome.mistake
        shortfall = f"got {outcome.progress:.0f} m, where a careful driver gets {self.careful.progress:.0f} m"
        return f"was run into, and {shortfall}" if outcome.collision else f"made too little progress: {shortfall}"


def measure_yardstick(new_episode: Callable[[], Episode]) -> Yardstick:
    """`new_episode` gives the same episode each time."""
    careful = drive(new_episode(), drivers.drive_carefully)
    idle = drive(new_episode(), drivers.do_nothing)
    episode = new_episode()
    start_speed = episode.ego.speed
    return Yardstick(start_speed, careful, idle, _why_void(episode, careful))


def drive(episode: Episode, driver: Callable[[Episode], tuple[float, float]]) -> Outcome:
    """These drivers know the future, so they are taken to make up for their actuators' lag."""
    episode.ego = replace(episode.ego, car=replace(episode.ego.car, steering_lag=0.0, acceleration_lag=0.0))
    while not episode.ended:
        episode.step(driver(episode))
    return Outcome.of(episode)


def _why_void(episode: Episode, careful: Outcome) -> str | None:
    if episode.scenario.flaws:
        return episode.scenario.flaws[0]
    if episode.along > episode.course.route.length:
        return f"the car starts at {episode.along:.0f} m, and the recording ends at {episode.course.route.length:.0f} m"
    if touched := episode.first_collision:
        return f"the car starts on {'the street' if touched.object is None else f'{touched.kind} {touched.object}'}"
    if careful.mistake:
        return f"even a careful driver {careful.mistake}"
    if not episode.scenario.is_conflict:
        stopping_way = episode.ego.speed**2 / (2 * episode.ego.car.max_braking)
        if _is_far_enough(stopping_way, careful.progress):
            return f"a careful driver gets only {careful.progress:.0f} m, so one who just brakes would pass"
        return None
    blind = drive(episode, drivers.drive_blindly)
    if blind.collision is None and _is_far_enough(blind.progress, careful.progress):
        return "the conflict never happens: a driver who follows the route and does not react passes"
    if blind.mistake is None and _is_far_enough(blind.progress, careful.progress):
        return "a driver who follows the route and does not react is run into, which is not its fault"
    return None


def _is_far_enough(progress: float, careful_progress: float) -> bool:
    return progress >= min(MIN_PROGRESS_SHARE * careful_progress, careful_progress - PROGRESS_SLACK_M)
