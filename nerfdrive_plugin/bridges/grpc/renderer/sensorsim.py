"""`SensorsimService`."""

import threading
from collections.abc import Sequence

from nerfdrive_plugin.bridges.grpc.protocol.cameras import camera_fields, nearest_described
from nerfdrive_plugin.bridges.grpc.protocol.poses import trajectory_fields
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.bridges.grpc.renderer.camera import PictureJob
from nerfdrive_plugin.bridges.grpc.renderer.lidar import SweepJob
from nerfdrive_plugin.bridges.grpc.renderer.scenes import SceneService
from nerfdrive_plugin.bridges.grpc.serving import REFUSALS
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.rig.camera import MAX_CAMERA_PIXELS
from nerfdrive_plugin.sim.exports.usdz import clip
from nerfdrive_plugin.sim.world import World
from nerfdrive_plugin.support.messages import quiet

MAX_REQUEST_BYTES = 2**20
"""It holds ten thousand objects' poses."""
MAX_BATCH = 64
"""Pictures and sweeps in one request."""
MAX_BATCH_PIXELS = 4 * MAX_CAMERA_PIXELS
"""Their pixels and rays together. A dozen cameras of 4K stay below it."""


class Sensorsim(SceneService):
    """It keeps no state between requests. They are checked at once, and then drawn one at a time, on all cores."""

    def __init__(self, worlds: dict[str, World]) -> None:
        super().__init__(worlds)
        self._turn = threading.Lock()

    def get_loaded_scenes(self, request: Message) -> Fields:
        scenes = [{"scene_id": name, "loaded_instance_count": 1, "reusable_instance_count": 1} for name in self.worlds]
        return {"scenes": scenes, "loaded_instance_capacity": len(scenes)}

    def get_available_cameras(self, request: Message) -> Fields:
        world = self.world_of(request)
        rig_from_cameras = invert(clip.body_from_rig(world)) @ world.extrinsics
        lenses = map(nearest_described, world.lenses)
        cameras = map(camera_fields, world.setting.cameras, lenses, rig_from_cameras, world.scene.readouts)
        return {"available_cameras": list(cameras)}

    def get_available_trajectories(self, request: Message) -> Fields:
        world = self.world_of(request)
        trajectory = trajectory_fields(clip.stamps_from(world.rig.times), clip.rig_poses(world))
        return {"available_trajectories": [{"trajectory": trajectory}]}

    def get_available_ego_masks(self, request: Message) -> Fields:
        return {}

    def render_rgb(self, request: Message) -> Fields:
        return self._run(self._picture(request))

    def render_lidar(self, request: Message) -> Fields:
        return self._run(self._sweep(request))

    def render_aggregated(self, request: Message) -> Fields:
        _check_count(len(request.rgb_requests) + len(request.lidar_requests))
        pictures = [self._picture(inner) for inner in request.rgb_requests]
        sweeps = [self._sweep(inner) for inner in request.lidar_requests]
        _check_size([*pictures, *sweeps])
        return {"rgb_returns": list(map(self._run, pictures)), "lidar_returns": list(map(self._run, sweeps))}

    def batch_render_rgb(self, request: Message) -> Fields:
        """An item that is refused loses no other."""
        _check_count(len(request.items))
        items = [{"camera_name": item.camera_name} for item in request.items]
        jobs = {}
        for place, item in enumerate(request.items):
            try:
                jobs[place] = self._picture(item.request)
            except REFUSALS as error:
                items[place]["error_message"] = str(error)
        _check_size(list(jobs.values()))
        for place, job in jobs.items():
            items[place] |= {"result": self._run(job), "success": True}
        return {"items": items}

    def _picture(self, request: Message) -> PictureJob:
        return PictureJob.from_request(request, self.world_of(request))

    def _sweep(self, request: Message) -> SweepJob:
        return SweepJob.from_request(request, self.world_of(request))

    def _run(self, job: PictureJob | SweepJob) -> Fields:
        with self._turn, quiet():
            return job.run()


def _check_count(count: int) -> None:
    if count > MAX_BATCH:
        raise ValueError(f"a request for {count} pictures and sweeps is past the limit of {MAX_BATCH}")


def _check_size(jobs: Sequence[PictureJob | SweepJob]) -> None:
    if sum(job.size for job in jobs) > MAX_BATCH_PIXELS:
        raise ValueError(f"the request is past the limit of {MAX_BATCH_PIXELS // 10**6} megapixels in all")
