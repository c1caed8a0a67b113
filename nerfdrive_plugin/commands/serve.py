"""`nerfdrive serve`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from tyro.conf import Positional, arg

from nerfdrive_plugin.bridges.grpc import require_extra
from nerfdrive_plugin.support.memory import keep_freed_memory
from nerfdrive_plugin.support.messages import NerfdriveError, say


@dataclass
class Command:
    """Serves scenes' cameras, LiDAR and ground to AlpaSim's runtime, until it is interrupted."""

    scenes: Positional[Annotated[tuple[Path, ...], arg(metavar="SCENE")]]
    """Scene files, or runs of nerfdrive-splat."""
    port: int = 50051
    """0 takes any that is free."""
    host: str = "127.0.0.1"
    """The address to listen on. There is no password and no encryption, so name another only on a trusted network."""
    device: Literal["auto", "cpu", "cuda"] = "auto"
    """auto takes a GPU where there is one that can draw the scene."""

    def run(self) -> None:
        if not self.scenes:
            raise NerfdriveError("nerfdrive serve", "no scene is named", "Name scene files, or runs.")
        require_extra()
        from nerfdrive_plugin.api import open_world
        from nerfdrive_plugin.bridges.grpc.protocol.schema import PHYSICS, SENSORSIM
        from nerfdrive_plugin.bridges.grpc.renderer.physics import Physics
        from nerfdrive_plugin.bridges.grpc.renderer.scenes import by_scene_id
        from nerfdrive_plugin.bridges.grpc.renderer.sensorsim import MAX_REQUEST_BYTES, Sensorsim
        from nerfdrive_plugin.bridges.grpc.serving import Server

        keep_freed_memory()
        server = Server(self.host, self.port, MAX_REQUEST_BYTES)
        worlds = by_scene_id(open_world(path, device=self.device) for path in self.scenes)
        for scene_id, world in worlds.items():
            _ = world.course, world.lidar  # Made now, and not by several requests at once.
            cameras = (f"{name} {lens.width}x{lens.height}" for name, lens in zip(world.setting.cameras, world.lenses))
            say(f"{scene_id} is {world.source}, with the cameras {', '.join(cameras)}")
        with server.running((SENSORSIM, Sensorsim(worlds)), (PHYSICS, Physics(worlds))):
            say(f"Listening on {server.address}")
            server.wait()
