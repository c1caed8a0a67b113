"""A scenario: another route for the car, and for any object. `docs/simulator.md` has the keys."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.geometry.poses import invert, pose_from
from nerfdrive_plugin.geometry.trajectory import Trajectory
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.sim.scenario.entries import Entry
from nerfdrive_plugin.sim.scenario.road import Road
from nerfdrive_plugin.sim.scenario.routes import RoutePlan, route_poses
from nerfdrive_plugin.sim.traffic import Traffic
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import NerfdriveError

ROUTE = ("start", "speed", "lane", "waypoints")
STEP_S = 0.02
MAX_DURATION_S = 3600.0
AFTERWARDS_S = 20.0
"""Routes go on past the end, for a closed loop that takes longer."""


def apply_scenario(path: Path, traffic: Traffic) -> tuple[Trajectory, float]:
    """Changes the traffic, and returns the car's path and the scenario's duration."""
    world = traffic.world
    keys = Entry.read(path).keys("duration", "keep_traffic", "car", "actors")
    duration = keys["duration"].number(0, MAX_DURATION_S) if "duration" in keys else float(world.rig.times[-1])
    road = Road.of(world)
    times = np.arange(-10, (duration + AFTERWARDS_S) / STEP_S) * STEP_S
    car = world.path
    if "car" in keys and (route := keys["car"].keys(*ROUTE)):
        ground = world.setting.vehicle.body_from_ground
        car = Trajectory(times, route_poses(_plan(route, road), road, times, car.at(times) @ ground) @ invert(ground))
    others: dict[Path, Traffic] = {}
    seen: set[str] = set()
    for actor in keys["actors"].items("an actor") if "actors" in keys else ():
        given = actor.keys("id", "clone", "model", "from", "remove", "delay", *ROUTE)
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
        delay = given["delay"].number(-MAX_DURATION_S, MAX_DURATION_S) if "delay" in given else 0.0
        own = Trajectory(track.trajectory.times + delay, track.trajectory.poses)
        track = replace(track, trajectory=own, first_time=track.first_time + delay, last_time=track.last_time + delay)
        if route:
            lift = pose_from(np.eye(3), (0.0, 0.0, track.size[2] / 2))
            is_new = "model" in given or ("clone" in given and ("start" in given or given["clone"].text() == "car"))
            plan = replace(_plan(route, road), keeps_direction=not is_new)
            poses = (
                route_poses(plan, road, times, own.at(times if track.moves else 0 * times + np.median(own.times)))
                @ lift
            )
            track = replace(track, trajectory=Trajectory(times, poses), first_time=times[0], last_time=times[-1])
        traffic.edit(track.id, Edit(track=track))
    if "keep_traffic" in keys and not keys["keep_traffic"].flag():
        for name in {track.id for track in world.actors} - seen:
            traffic.edit(name, Edit(removed=True))
    return car, duration


def _object(actor: Entry, given: dict[str, Entry], traffic: Traffic, others: dict[Path, Traffic]) -> Track:
    """The track of the object that an entry is about, after making it if it is new."""
    if "clone" in given and "model" in given:
        raise given["model"].fault("stands in place of clone", "Give the one or the other.")
    if "clone" not in given and ("from" in given or not given.keys() & {"id", "model"}):
        raise actor.fault("names no object", "Give its id, a model, or clone with the id of one to copy.")
    source = traffic
    naming = given.get("clone") or given.get("model") or given["id"]
    new_id = given["id"].text() if "id" in given else None
    try:
        if "model" in given:
            return traffic.add(traffic.model(naming.text(), actor.path.parent), name=new_id)
        if "clone" not in given:
            return traffic.track(traffic.find(naming.text()))
        if "from" in given:
            naming = given["from"]
            file = actor.path.parent / naming.text()
            if not file.is_file():
                raise NerfdriveError(file, "there is no such scene file", "Give its path from the scenario's folder.")
            source = others[file] = others.get(file) or Traffic(World.from_file(file, "cpu"))
            naming = given["clone"]
        name = source.best_car if naming.text() == "car" else source.find(naming.text())
        if name is None:
            return traffic.add(traffic.model("car"), name=new_id)
        return traffic.add(traffic.copy_from(source, name), source.track(name), new_id)
    except NerfdriveError as error:
        raise naming.fault(f"cannot be used: {error.args[0]}: {error.args[1]}", error.args[2]) from None


def _plan(keys: dict[str, Entry], road: Road) -> RoutePlan:
    if "waypoints" in keys:
        if len(keys) > 1:
            raise keys["waypoints"].fault("stands in place of start, speed and lane", "Give the one or the others.")
        return RoutePlan(waypoints=keys["waypoints"].table("seconds", "x", "y"))
    return RoutePlan(
        start=keys["start"].number(road.along[0], road.along[-1]) if "start" in keys else None,
        speed=keys["speed"].profile("metres a second") if "speed" in keys else None,
        lane=keys["lane"].profile("metres to the left") if "lane" in keys else None,
    )
