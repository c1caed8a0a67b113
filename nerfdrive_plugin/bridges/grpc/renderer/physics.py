"""`PhysicsService`, which stands a box on the ground. AlpaSim's own needs a GPU, and without one its car flies off."""

import numpy as np

from nerfdrive_plugin.bridges.grpc.protocol.poses import pose_fields, poses_from, trajectory_fields
from nerfdrive_plugin.bridges.grpc.protocol.wire import Fields, Message
from nerfdrive_plugin.bridges.grpc.renderer.scenes import SceneService
from nerfdrive_plugin.road.road import Road

SUCCESSFUL_UPDATE = 0
"""The protocol's status. Where no ground was seen, a box stands in the plane that the recording car drove on."""


class Physics(SceneService):
    def ground_intersection(self, request: Message) -> Fields:
        road = self.world_of(request).course.road
        answer: Fields = {"other_poses": [_stepped(road, other) for other in request.other_objects]}
        ego = request.ego_data
        if ego.HasField("pose_pair"):
            answer["ego_pose"] = _stepped(road, ego)
        if timed := ego.ego_trajectory_aabb.poses:
            poses = _standing(road, poses_from(entry.pose for entry in timed), ego.aabb.size_z)
            answer["ego_trajectory_aabb"] = trajectory_fields((entry.timestamp_us for entry in timed), poses)
            answer["ego_status"] = [SUCCESSFUL_UPDATE] * len(timed)
        return answer


def _stepped(road: Road, body: Message) -> Fields:
    (pose,) = _standing(road, poses_from([body.pose_pair.future_pose]), body.aabb.size_z)
    return {"pose": pose_fields(pose), "status": SUCCESSFUL_UPDATE}


def _standing(road: Road, poses: np.ndarray, height: float) -> np.ndarray:
    """The poses (N, 4, 4) of a box's centre, which keeps its place and its heading as seen from above."""
    if not 0 <= height < np.inf:
        raise ValueError("a box's height must be finite, and not negative")
    places = poses[:, :2, 3]
    headings = np.arctan2(poses[:, 1, 0].copy(), poses[:, 0, 0].copy())
    standing = road.poses(places, headings, *road.route.coordinates(places))
    standing[:, 2, 3] += height / 2 / standing[:, 2, 2]
    return standing
