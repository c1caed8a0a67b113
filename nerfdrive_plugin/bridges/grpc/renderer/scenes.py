"""The scenes that a server was started with. A request can name no other."""

from collections.abc import Iterable

from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.bridges.grpc.serving import VERSION, NotFound
from nerfdrive_plugin.sim.exports.usdz.clip import scene_id_of
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import NerfdriveError, some_of


def by_scene_id(worlds: Iterable[World]) -> dict[str, World]:
    found: dict[str, World] = {}
    for world in worlds:
        _ = world.scene  # Raises for a NeRF.
        first = found.setdefault(scene_id_of(world), world)
        if first is not world:
            raise NerfdriveError(world.source, f"it is the same scene as {first.source}", "Name only one of them.")
    return found


class SceneService:
    """What the renderer's service and the ground's both answer."""

    def __init__(self, worlds: dict[str, World]) -> None:
        self.worlds = worlds

    def get_version(self, request: Message) -> Fields:
        return VERSION

    def get_available_scenes(self, request: Message) -> Fields:
        return {"scene_ids": list(self.worlds)}

    def world_of(self, request: Message) -> World:
        if request.scene_id not in self.worlds:
            raise NotFound(f"there is no scene {request.scene_id[:80]!r}. The server has {some_of(list(self.worlds))}")
        return self.worlds[request.scene_id]
