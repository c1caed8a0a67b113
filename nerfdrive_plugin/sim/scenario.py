"""A scenario: another route for the car, and for any object. `docs/simulator.md` has the keys."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import PchipInterpolator

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.messages import NerfdriveError
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.road import Road
from nerfdrive_plugin.sim.scenario_file import Entry
from nerfdrive_plugin.sim.stage import Stage
from nerfdrive_plugin.sim.traffic import Traffic

ROUTE = ("start", "speed", "lane", "waypoints")
STEP, LONGEST, AFTERWARDS = 0.02, 3600.0, 20.0
"""Seconds. Routes go on past the end, for a closed loop that takes longer."""


def apply_scenario(path: Path, traffic: Traffic) -> tuple[Trajectory, float]:
    """Changes the traffic, and returns the car's path and the scenario's duration."""
    stage, keys = traffic.stage, Entry.read(path).keys("duration", "keep_traffic", "car", "actors")
    duration = keys["duration"].number(0, LONGEST) if "duration" in keys else float(stage.rig.times[-1])
    road, times, car = Road(stage), np.arange(-10, (duration + AFTERWARDS) / STEP) * STEP, stage.path
    if "car" in keys and (route := keys["car"].keys(*ROUTE)):
        ground = stage.setting.vehicle.body_from_ground
        car = Trajectory(times, _route(route, road, times, car.at(times) @ ground) @ invert(ground))
    others: dict[Path, Traffic] = {}
    seen: set[str] = set()
    for actor in keys["actors"].items("an actor") if "actors" in keys else ():
        given = actor.keys("id", "clone", "from", "remove", "delay", *ROUTE)
        track = _object(actor, given, traffic, others)
        if track.id in seen:
            raise actor.fault(f"changes object {track.id} a second time", "Put all its keys in one place.")
        seen.add(track.id)
        route = {key: given[key] for key in ROUTE if key in given}
        if "remove" in given and given["remove"].flag():
            if given.keys() - {"id", "remove"}:
                raise given["remove"].fault("leaves nothing to do with the other keys", "Give only id and remove.")
            traffic.edit(track.id, Edit(removed=True))
            continue
        if not route and "delay" not in given and given.keys() != {"id", "remove"}:
            raise actor.fault(
                "would not change" if "clone" not in given else "has no place",
                f"Give delay, or some of {', '.join(ROUTE)}.",
            )
        delay = given["delay"].number(-LONGEST, LONGEST) if "delay" in given else 0.0
        own = Trajectory(track.trajectory.times + delay, track.trajectory.poses)
        track = replace(track, trajectory=own, first_time=track.first_time + delay, last_time=track.last_time + delay)
        if route:
            lift = pose_from(np.eye(3), (0.0, 0.0, track.size[2] / 2))
            poses = (
                _route(route, road, times, own.at(times.clip(*own.times[[0, -1]]) if not track.moves else times)) @ lift
            )
            track = replace(track, trajectory=Trajectory(times, poses), first_time=times[0], last_time=times[-1])
        traffic.edit(track.id, Edit(track=track))
    if "keep_traffic" in keys and not keys["keep_traffic"].flag():
        for name in {track.id for track in stage.actors} - seen:
            traffic.edit(name, Edit(removed=True))
    return car, duration


def _object(actor: Entry, given: dict[str, Entry], traffic: Traffic, others: dict[Path, Traffic]) -> Track:
    """The track of the object that an entry is about, after making it if it is a copy."""
    if "clone" not in given and ("from" in given or "id" not in given):
        raise actor.fault("names no object", "Give its id, or clone with the id of one to copy.")
    source, naming = traffic, given.get("clone") or given["id"]
    try:
        if "from" in given:
            naming, file = given["from"], actor.path.parent / given["from"].text()
            if not file.is_file():
                raise NerfdriveError(file, "there is no such scene file", "Give its path from the scenario's folder.")
            source = others[file] = others.get(file) or Traffic(Stage.from_file(file, "cpu"))
            naming = given["clone"]
        name = source.best_car() if "clone" in given and naming.text() == "car" else source.find(naming.text())
        return (
            traffic.clone(source, name, given["id"].text() if "id" in given else None)
            if "clone" in given
            else traffic.track(name)
        )
    except NerfdriveError as error:
        raise naming.fault(f"cannot be used: {error.args[0]}: {error.args[1]}", error.args[2]) from None


def _route(keys: dict[str, Entry], road: Road, times: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """Poses on the road. What the keys do not give stays as in the `recorded` poses."""
    along, left = road.coordinates(recorded[:, :3, 3])
    now = int(np.abs(times).argmin())
    facing = np.sign(recorded[now, :3, 0] @ road.poses(along[now : now + 1], left[now : now + 1])[0, :3, 0]) or 1.0
    if "waypoints" in keys:
        if len(keys) > 1:
            raise keys["waypoints"].fault("stands in place of start, speed and lane", "Give the one or the others.")
        table = keys["waypoints"].table("seconds", "x", "y")
        return road.poses(*road.coordinates(_smooth(table, times)), facing)
    if "speed" in keys:
        travelled = cumulative_trapezoid(
            np.interp(times, *keys["speed"].profile("metres a second").T), times, initial=0
        )
        along = along[now] + travelled - travelled[now]
    if "start" in keys:
        along = along - along[now] + keys["start"].number(road.along[0], road.along[-1])
    if "lane" in keys:
        left = _smooth(keys["lane"].profile("metres to the left"), times)[:, 0]
    return road.poses(along, left, facing if "speed" not in keys else 1.0)


def _smooth(table: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Through the rows without overshoot, and at rest before the first and after the last."""
    padded = np.vstack([table[0], table, table[-1]])
    padded[[0, -1], 0] += [-1, 1]
    knots = padded if table.shape[1] == 2 or len(table) == 1 else table  # A lane eases in; waypoints start at speed.
    return PchipInterpolator(knots[:, 0], knots[:, 1:])(times.clip(*knots[[0, -1], 0]))
