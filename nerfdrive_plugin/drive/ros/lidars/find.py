"""Which point clouds are LiDARs."""

import re

from nerfdrive_plugin.drive.ros.ledger import Ledger
from nerfdrive_plugin.drive.ros.motion.rig import Rig
from nerfdrive_plugin.drive.ros.storage.topics import CLOUDS, Topic
from nerfdrive_plugin.support.messages import NerfdriveError

MIN_POINTS = 1000
"""No LiDAR that sees in three dimensions gives fewer in a message, and hardly a radar gives more."""
RADAR_FIELDS = {"doppler", "rcs", "range_rate", "radial_speed", "snr", "speed_radial"}
"""Only a radar's points have these."""
OTHER_SENSORS = re.compile(r"radar|sonar|ultrason", re.IGNORECASE)
"""In the name of a topic or of its frame."""


def lidar_names(topic: str, frame: str) -> tuple[str, str, str]:
    return topic.strip("/").replace("/", "_") or "lidar", topic, frame


def find_lidars(rig: Rig, ledger: Ledger, wanted: str | None) -> list[str]:
    """Their topics, the one with the most points first. `wanted` is topics with commas between them, or none."""
    topics = ledger.topics
    clouds = [name for name, topic in topics.items() if topic.type in CLOUDS and topic.stored]
    clouds.sort(key=lambda name: (topics[name].type == "VelodyneScan", -topics[name].most_points, name))
    if wanted is None:
        chosen = _sensors_among(clouds, rig, ledger)
    else:
        chosen = [] if wanted == "none" else [name.strip() for name in wanted.split(",")]
        if unknown := [name for name in chosen if name not in clouds]:
            cause = f"it has no point cloud {unknown[0]!r}"
            raise NerfdriveError(rig.bag.path, cause, "Pick one with --lidar:", [*sorted(clouds), "none"])
        for name in set(clouds) - set(chosen):
            ledger.leave_out(name, "--lidar does not name it", with_note=False)
    for name in chosen:
        if rig.mounting(lidar_names(name, topics[name].frame), topics[name].frame) is None:
            cause = f"no fixed transform leads from {rig.body!r} to its frame {topics[name].frame!r}"
            remedy = "Give its mounting with --calibration, or choose with --lidar among:"
            raise NerfdriveError(rig.bag.subject(name), cause, remedy, [*(n for n in chosen if n != name), "none"])
    return chosen


def _sensors_among(clouds: list[str], rig: Rig, ledger: Ledger) -> list[str]:
    """One topic for each LiDAR. A stack publishes the same points again, filtered, merged or in a map."""
    by_frame: dict[str, str] = {}
    for name in clouds:
        frame = ledger.topics[name].frame
        if reason := _why_no_lidar(name, ledger.topics[name]):
            ledger.leave_out(name, f"{reason}. To use it all the same, give it to --lidar")
        elif rig.tree.has(frame) and rig.tree.is_above(frame, rig.body):
            ledger.leave_out(name, f"its points are in {frame}, and not in a sensor's frame")
        elif by_frame.setdefault(frame, name) != name:
            ledger.leave_out(name, f"{by_frame[frame]} has the same LiDAR's points")
    if len(by_frame) > 1 and rig.body in by_frame:
        ledger.leave_out(by_frame.pop(rig.body), "it is in the body's frame, as other LiDARs' points are when merged")
    return list(by_frame.values())


def _why_no_lidar(name: str, topic: Topic) -> str | None:
    if OTHER_SENSORS.search(f"{name} {topic.frame}") or RADAR_FIELDS & set(topic.point_fields):
        return "it is a radar's or a sonar's"
    if "optical" in topic.frame or "/depth" in name:
        return "it is a depth camera's"
    if topic.most_points < MIN_POINTS:
        return f"{topic.most_points} points a message are too few for a LiDAR"
    return None
