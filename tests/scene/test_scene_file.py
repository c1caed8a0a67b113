"""A stranger's file is data: whatever it holds, it opens or gets one error."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nerfdrive_plugin import NerfdriveError, Simulator
from nerfdrive_plugin.env import DriveEnv
from tests.stored.make import simulated

STORED = Path(__file__).parent.parent / "stored"
SAMPLE = STORED / "scene-v1" / "street.nerfdrive"


def changed(folder, name, change, sample=SAMPLE):
    with zipfile.ZipFile(sample) as old, zipfile.ZipFile(folder / "x.nerfdrive", "w", zipfile.ZIP_DEFLATED) as new:
        for member in old.namelist():
            content = old.read(member)
            if member == name == "scene.json":
                content = json.dumps(json.loads(content) | change)
            elif member == f"{name}.npy":
                np.save(buffer := io.BytesIO(), change(np.load(io.BytesIO(content))))
                content = buffer.getvalue()
            new.writestr(member, content)
    return folder / "x.nerfdrive"


@pytest.mark.parametrize("folder", sorted(STORED.glob("scene-v*")))
def test_a_stored_scene_draws_as_it_did(folder):
    now, stored = simulated(folder / "street.nerfdrive"), np.load(folder / "expected.npz")
    assert np.abs(now["rgb"].astype(int) - stored["rgb"]).mean() < 0.2 and stored["rgb"].std() > 10
    for name in ("depth", "objects", "ranges", "returns", "boxes"):
        assert np.isclose(now[name], stored[name], rtol=0.01, atol=1e-3, equal_nan=True).mean() > 0.99, name


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("scene.json", {"version": 99}, "Upgrade nerfdrive"),
        ("scene.json", {"cameras": [{"name": "a", "model": "os.system"}]}, "not a whole scene file"),
        ("gaussians/group", lambda group: group + 50, "gaussians/group is malformed"),
        ("gaussians/table", lambda table: table * np.nan, "gaussians/table is malformed"),
        ("gaussians/reach", lambda reach: reach[:-1], "gaussians/reach is malformed"),
        ("frames", lambda frames: frames.astype(object), "no plain array"),
        ("up", lambda _: np.zeros(2**29, np.uint8), "past the limit"),
    ],
)
def test_a_damaged_oversized_or_newer_file_is_refused(tmp_path, name, change, words):
    with pytest.raises(NerfdriveError, match=words):
        Simulator.open(changed(tmp_path, name, change))


@pytest.mark.parametrize("name", ["path", "extrinsics", "outline", "body_from_ground", "up", "tracks/poses"])
@pytest.mark.parametrize("factor", [0.0, 1e12])
def test_a_pose_or_an_outline_that_is_zero_or_huge_is_refused(tmp_path, name, factor):
    with pytest.raises(NerfdriveError, match=f"{name} is malformed"):
        Simulator.open(changed(tmp_path, name, lambda values: values * factor))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("factor", [0.0, 1e5, 1e30])
def test_whichever_array_is_zero_or_huge_the_scene_drives_or_gives_an_error(tmp_path, factor):
    with np.load(SAMPLE) as arrays:
        names = [name for name in arrays if name != "scene.json" and arrays[name].dtype.kind == "f"]
    for name in names:
        path = changed(tmp_path, name, lambda values: (values * factor).astype(values.dtype))
        try:
            env = DriveEnv(path, lidar=True)
            env.reset(seed=0)
            assert np.isfinite(env.step((0.0, 0.0))[-1]["pose"]).all(), name
        except NerfdriveError as error:
            assert str(path) in str(error), name


@given(st.floats(0, 1, exclude_max=True), st.sampled_from(["cut", "flip"]))
def test_damage_anywhere_gives_the_scene_or_an_error(tmp_path, share, kind):
    content = bytearray(SAMPLE.read_bytes())
    content[at := int(share * len(content))] ^= 0x5A
    (path := tmp_path / "x.nerfdrive").write_bytes(content[:at] if kind == "cut" else content)
    try:
        assert Simulator.open(path).cameras == Simulator.open(SAMPLE).cameras
    except NerfdriveError as error:
        assert str(path) in str(error)


def first_set_to(value):
    def change(array):
        array = array.copy()
        array.flat[0] = value
        return array

    return change


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("scene.json", {"pictures": 0}),
        ("scene.json", {"learnt_focals": [1.0] * 9}),
        ("detail/pinholes", first_set_to(7)),
        ("detail/pinholes", first_set_to(1e6)),
        ("detail/cameras", first_set_to(9)),
        ("detail/poses", first_set_to(5)),
        ("detail/sizes", first_set_to(1)),
        ("detail/content", first_set_to(0)),
        ("packed/gaussians/table/planes", lambda planes: planes[:, 1:]),
        ("packed/gaussians/table/shape", first_set_to(2**40)),
        ("packed/gaussians/table/steps", first_set_to(np.nan)),
    ],
)
def test_damaged_detail_and_packed_arrays_are_refused(tmp_path, name, change):
    with pytest.raises(NerfdriveError, match="not a whole scene file"):
        Simulator.open(changed(tmp_path, name, change, STORED / "scene-v4" / "street.nerfdrive"))
