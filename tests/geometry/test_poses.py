import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation, Slerp

from nerfdrive_plugin.geometry import poses
from nerfdrive_plugin.geometry.manoeuvres import frame_times, redriven, shifted
from nerfdrive_plugin.geometry.points import thin
from nerfdrive_plugin.geometry.trajectory import Trajectory


@pytest.mark.parametrize("seed", range(5))
def test_rotations_agree_with_scipy(seed):
    awkward = Rotation.from_rotvec([[0, 0, 0], [1e-9, 0, 0], [0, np.pi - 1e-7, 0]])
    truth = Rotation.concatenate([Rotation.random(200, random_state=seed), awkward])
    matrices = truth.as_matrix()
    assert np.allclose(poses.rotation_from_vector(truth.as_rotvec()), matrices)
    assert np.allclose(poses.vector_from_rotation(matrices), truth.as_rotvec())
    assert np.allclose(poses.rotation_from_quaternion(3 * np.roll(truth.as_quat(), 1, axis=1)), matrices)
    angles = np.random.default_rng(seed).uniform(-80, 80, 3)
    assert np.allclose(
        poses.rotation_from_degrees(*angles), Rotation.from_euler("ZYX", angles, degrees=True).as_matrix()
    )
    pose = poses.pose_from(matrices, np.random.default_rng(seed).normal(size=(203, 3)))
    assert np.allclose(poses.invert(pose), np.linalg.inv(pose))


@pytest.mark.parametrize("seed", range(5))
def test_a_trajectory_interpolates_as_slerp_does(seed):
    random = np.random.default_rng(seed)
    times, turns, places = (
        random.uniform(0.1, 1, 8).cumsum(),
        Rotation.random(8, random_state=seed),
        random.normal(size=(8, 3)),
    )
    asked = random.uniform(times[0], times[-1], 50)
    result = Trajectory(times, poses.pose_from(turns.as_matrix(), places)).at(asked)
    assert np.allclose(result[:, :3, :3], Slerp(times, turns)(asked).as_matrix())
    assert np.allclose(result[:, 0, 3], np.interp(asked, times, places[:, 0]))


def circle(radius):
    angles = np.linspace(0, 1.5, 151)
    positions = radius * np.column_stack([np.sin(angles), 1 - np.cos(angles), 0 * angles])
    return Trajectory(
        angles * 4, poses.pose_from(Rotation.from_rotvec(np.outer(angles, [0, 0, 1])).as_matrix(), positions)
    )


def test_a_shift_to_the_left_stays_a_lane_away_on_a_bend():
    path = redriven(circle(50), frame_times(6.0, 7.0), (0, 3.5, 0), (0, 0, 0), 0)
    assert len(path.times) == 43
    assert np.allclose(np.linalg.norm(path.positions - [0, 50, 0], axis=1), 46.5, atol=2e-3)


def test_a_lane_change_is_smooth_and_points_where_it_goes():
    path = redriven(circle(80), circle(80).times, (0, 0, 0), (0, 0, 0), 3.5)
    radii = np.linalg.norm(path.positions - [0, 80, 0], axis=1)
    assert np.allclose(radii[[0, -1]], [80, 76.5]) and np.abs(np.diff(radii, 2)).max() < 0.004
    motion = np.einsum("nji,nj->ni", path.poses[1:-1, :3, :3], path.positions[2:] - path.positions[:-2])
    assert np.degrees(np.abs(motion[:, 1] / motion[:, 0])).max() < 0.3


@pytest.mark.parametrize(("frame", "expected"), [("drive", [1, 0, 0]), ("body", [0, 1, 0]), ("camera", [-1, 0, 0])])
def test_a_shift_is_in_the_axes_that_were_named(frame, expected):
    quarter_turn = poses.pose_from(poses.rotation_from_degrees(yaw=90))
    assert np.allclose(shifted(quarter_turn, quarter_turn, (1, 0, 0), frame)[:3, 3], expected)


def test_thinning_leaves_no_hole_and_prefers_fine_points():
    points = np.random.default_rng(0).uniform(-2, 2, (20000, 3))
    kept = thin(points, np.where(points[:, 0] > 0, 0.25, 1.0))
    assert (points[kept, 0] > 0).sum() == pytest.approx(8 * 16 * 16, rel=0.02) and (points[kept, 0] < 0).sum() == 32
    assert KDTree(points[kept]).query(points)[0].max() < 3**0.5


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int64])
def test_a_large_cloud_moves_as_its_points_do_one_by_one(dtype):
    random = np.random.default_rng(0)
    pose = poses.pose_from(poses.rotation_from_vector(random.normal(size=3)), [4e6, 1e6, 5e6])
    cloud = (100 * random.normal(size=(3000, 4))).astype(dtype)[:, :3]
    one_by_one = [pose[:3] @ [*point, 1] for point in cloud]
    assert np.allclose(poses.transform(pose, cloud), one_by_one, atol=1e-8, rtol=0)
