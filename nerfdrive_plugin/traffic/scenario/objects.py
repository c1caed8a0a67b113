"""Which object an entry of a scenario is about."""

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.traffic.cast import Cast, Copy, Library, Model, track_for
from nerfdrive_plugin.traffic.scenario.entries import Entry


def object_of(actor: Entry, given: dict[str, Entry], cast: Cast, library: Library) -> Track:
    """The track of the object that an entry is about, after adding it to the cast if it is new."""
    if "clone" in given and "model" in given:
        raise given["model"].fault("stands in place of clone", "Give the one or the other.")
    if "clone" not in given and ("from" in given or not given.keys() & {"id", "model"}):
        raise actor.fault("names no object", "Give its id, a model, or clone with the id of one to copy.")
    naming = given.get("clone") or given.get("model") or given["id"]
    new_id = given["id"].text() if "id" in given else None
    try:
        if "model" in given:
            return add_model(Model(naming.text(), actor.path.parent.absolute()), cast, library, new_id)
        if "clone" not in given:
            return cast.track(cast.find(naming.text()))
        source = cast
        scene = None
        if "from" in given:
            naming = given["from"]
            scene = actor.path.parent.absolute() / naming.text()
            if not scene.is_file():
                raise NerfdriveError(scene, "there is no such scene file", "Give its path from the scenario's folder.")
            source = library.recording(scene)
            naming = given["clone"]
        name = library.best_car(scene) if naming.text() == "car" else source.find(naming.text())
        if name is None:
            return add_model(Model("car"), cast, library, new_id)
        return cast.add(Copy(name, scene) if scene else cast.asset(name), source.track(name), new_id)
    except NerfdriveError as error:
        raise naming.fault(f"cannot be used: {error.args[0]}: {error.args[1]}", error.args[2]) from None


def add_model(model: Model, cast: Cast, library: Library, name: str | None = None) -> Track:
    return cast.add(model, track_for(*library.describe(model)), name)
