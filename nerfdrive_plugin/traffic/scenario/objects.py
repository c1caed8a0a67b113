"""Which object an entry of a scenario is about."""

from nerfdrive_plugin.geometry.boxes import Track
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.traffic.cast import Cast, Copy, Library, Model, track_for
from nerfdrive_plugin.traffic.scenario.clones import Clones, Scenes, scenes_at
from nerfdrive_plugin.traffic.scenario.entries import Entry
from nerfdrive_plugin.traffic.scenario.file_keys import read_fit


def object_of(actor: Entry, given: dict[str, Entry], cast: Cast, library: Library, clones: Clones) -> Track:
    """The track of the object that an entry is about, after adding it to the cast if it is new."""
    if "clone" in given and "model" in given:
        raise given["model"].fault("stands in place of clone", "Give the one or the other.")
    if "clone" not in given and ("from" in given or not given.keys() & {"id", "model"}):
        raise actor.fault("names no object", "Give its id, a model, or clone with the id of one to copy.")
    naming = given.get("clone") or given.get("model") or given["id"]
    new_id = given["id"].text() if "id" in given else None
    fit = read_fit(given)
    try:
        if "model" in given:
            return add_model(Model(naming.text(), actor.path.parent.absolute(), fit=fit), cast, library, new_id)
        if "clone" not in given:
            return cast.track(cast.find(naming.text()))
        scenes: Scenes = [None]
        if "from" in given:
            naming = given["from"]
            scenes = scenes_at(actor.path.parent.absolute() / naming.text())
        if given["clone"].text() == "car":
            car = clones.choose(scenes, library)
            track = _add_copy(car, cast, library, new_id) if car else add_model(Model("car"), cast, library, new_id)
            clones.named(track.id)
            return track
        if len(scenes) > 1:
            raise NerfdriveError(naming.text(), "an id is of one scene", "Name that scene's file, or give clone: car.")
        source = library.recording(scenes[0]) if scenes[0] else cast
        naming = given["clone"]
        return _add_copy(Copy(source.find(naming.text()), scenes[0]), cast, library, new_id)
    except NerfdriveError as error:
        raise naming.fault(f"cannot be used: {error.args[0]}: {error.args[1]}", error.args[2]) from None


def add_model(model: Model, cast: Cast, library: Library, name: str | None = None) -> Track:
    return cast.add(model, track_for(*library.describe(model)), name)


def _add_copy(copy: Copy, cast: Cast, library: Library, name: str | None) -> Track:
    if copy.scene is None:
        return cast.add(cast.asset(copy.id), cast.track(copy.id), name)
    return cast.add(copy, library.recording(copy.scene).track(copy.id), name)
