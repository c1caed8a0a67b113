"""Which object an entry of a scenario is about."""

from pathlib import Path

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.sim.scenario.entries import Entry
from nerfdrive_plugin.sim.traffic import Traffic
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import NerfdriveError


def object_of(actor: Entry, given: dict[str, Entry], traffic: Traffic, others: dict[Path, Traffic]) -> Track:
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
