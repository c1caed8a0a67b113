"""Each export, through a reader that shares no code with its writer."""

import gzip
import json
import shutil
import struct
from functools import partial

import cv2
import laspy
import numpy as np
from plyfile import PlyData
from scipy.spatial.transform import Rotation

from nerfdrive_plugin.demo import optics
from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.geometry.poses import invert, transform
from tests import helpers
from tests.helpers import DEMO, nerfdrive


def off_the_truth(points):
    """The median share by which drive-frame points miss the street, as seen from above the path."""
    eye = np.eye(4)
    eye[:3, 3] = 5, 0, 1.6
    near = points[np.linalg.norm(points - eye[:3, 3], axis=1) < 20]
    assert len(near) > 500
    return np.median(np.abs(DEMO.look(eye, near[:: 1 + len(near) // 3000] - eye[:3, 3], time=50.0)[1] - 1))


def test_a_point_cloud_lies_on_the_earth(scene_file, drive, tmp_path):
    nerfdrive("export", scene_file, "--output", tmp_path / "street.laz")
    cloud = laspy.read(tmp_path / "street.laz")
    assert cloud.header.are_points_compressed and '"4978"' in cloud.header.vlrs[0].string and np.std(cloud.red) > 3000
    assert off_the_truth(transform(invert(open_drive(drive).ecef_from_drive), cloud.xyz)) < 0.03


def test_a_mesh_has_y_up_and_lies_on_the_street(scene_file, tmp_path, open3d):
    nerfdrive("export", scene_file, "--format", "glb", "--output", tmp_path / "street.glb")
    mesh = open3d.io.read_triangle_mesh(str(tmp_path / "street.glb"))
    right, up, back = np.asarray(mesh.vertices).T
    assert len(mesh.triangles) > 5000 and off_the_truth(np.column_stack([-back, -right, up])) < 0.03
    assert struct.unpack("<4sI", (tmp_path / "street.glb").read_bytes()[:8]) == (b"glTF", 2)
    content = (tmp_path / "street.glb").read_bytes()
    tree = json.loads(content[20 : 20 + struct.unpack("<I", content[12:16])[0]])
    primitive = tree["meshes"][0]["primitives"][0]
    assert tree["accessors"][primitive["attributes"]["COLOR_0"]]["componentType"] == 5126
    assert "KHR_materials_unlit" in tree["materials"][primitive["material"]]["extensions"]


def test_splats_stand_upright_and_survive_compression(scene_file, tmp_path):
    for name in ("a.ply", "a.spz"):
        nerfdrive("export", scene_file, "--output", tmp_path / name, "--no-sky")
    ply, content = PlyData.read(tmp_path / "a.ply")["vertex"].data, gzip.decompress((tmp_path / "a.spz").read_bytes())
    solid = ply[ply["opacity"] > 0]
    assert off_the_truth(np.column_stack([solid["z"], -solid["x"], -solid["y"]])) < 0.05
    magic, version, count, degree, bits = struct.unpack("<4sIIBB", content[:14])
    assert (magic, version, count, degree, len(content)) == (b"NGSP", 3, len(ply), 1, 16 + len(ply) * 29)
    fixed = [int.from_bytes(content[at : at + 3], "little", signed=True) for at in range(16, 16 + 9 * count, 3)]
    assert np.allclose(
        np.reshape(fixed, (-1, 3)) / 2**bits, np.column_stack([ply["x"], -ply["y"], -ply["z"]]), atol=1e-3
    )
    words = struct.unpack(f"<{count}I", content[16 + 16 * count : 16 + 20 * count])
    for word, row in list(zip(words, ply))[::50]:
        xyzw = [(word >> s & 511) / 511 / 2**0.5 * (-1 if word >> s & 512 else 1) for s in (20, 10, 0)]
        xyzw.insert(word >> 30, (1 - sum(value**2 for value in xyzw)) ** 0.5)
        truth = Rotation.from_euler("x", np.pi) * Rotation.from_quat([row[f"rot_{i}"] for i in (1, 2, 3, 0)])
        assert np.degrees((Rotation.from_quat(xyzw).inv() * truth).magnitude()) < 0.3
    assert (tmp_path / "a.spz").stat().st_size < (tmp_path / "a.ply").stat().st_size / 8


def test_the_page_shows_the_drive_offline(scene_file, tmp_path, page):
    if not shutil.which("npm"):
        helpers.missing("npm, to fetch the page's renderer")
    nerfdrive("export", scene_file, "--output", tmp_path / "street.html")
    page.set_viewport_size({"width": 320, "height": 240})
    page.goto((tmp_path / "street.html").as_uri())
    page.add_style_tag(content="form { display: none }")
    lens = DEMO.cameras[helpers.FRONT].lens
    focal = 16 / np.tan(np.radians(lens.field_of_view[0] / 2))
    rays = np.stack(
        [*np.meshgrid((np.arange(32) - 15.5) / focal, (np.arange(24) - 11.5) / focal), np.ones((24, 32))], -1
    )

    def errors(*moments):
        """Against the truth at each time, from so many metres to the left."""
        shown = cv2.imdecode(np.frombuffer(page.screenshot(), np.uint8), cv2.IMREAD_COLOR)[..., ::-1] / 255
        body_from_camera = DEMO.cameras[helpers.FRONT].body_from_camera
        truths = (
            DEMO.look(DEMO.drive_from_body(t) @ optics.placed((0, left, 0)) @ body_from_camera, rays, t)[0]
            for t, left in moments
        )
        return [np.abs(cv2.resize(shown, (32, 24), interpolation=cv2.INTER_AREA) - truth).mean() for truth in truths]

    def wait_for_view(wanted, *others):
        measure = partial(errors, wanted, *others)
        helpers.wait_for(lambda: (e := measure())[0] < min(0.12, *e[1:]), measure, seconds=90)

    page.locator("#status").wait_for(state="hidden")
    wait_for_view((0.0, 0), (1.5, 0))
    page.evaluate("document.getElementById('time').value = 1; document.getElementById('right').value = -1")
    wait_for_view((1.5, 1), (1.5, 0), (0.0, 1), (0.0, 0))
    assert page.refused == [] and len(json.loads(page.text_content("#content"))["actors"]) == 2

    # Without WebGL, which also spares drawing at these sizes.
    page.add_init_script("HTMLCanvasElement.prototype.getContext = () => null")
    page.reload()
    assert "needs WebGL" in page.inner_text("#status") and helpers.layout_faults(page) == []
    for slider, value, shown in ("time", "1", "1.5 s"), ("right", "-2", "2.0 m left"), ("up", "3", "3.0 m"):
        page.fill(f"#{slider}", value)
        assert page.inner_text(f"#{slider}-shown") == shown
    for screen in helpers.SCREENS:
        page.set_viewport_size(screen)
        page.click("button:text('Licences')")
        page.locator("dialog").evaluate("dialog => dialog.scrollTo(0, dialog.scrollHeight)")
        assert 0 < page.locator("button:text('Close')").bounding_box()["y"] < screen["height"] / 2
        page.click("button:text('Close')")
        assert page.locator("pre").first.is_hidden()

    # As it is while the renderer and the scene are still on their way.
    (tmp_path / "start.html").write_text((tmp_path / "street.html").read_text().partition("data:text/javascript")[0])
    page.goto((tmp_path / "start.html").as_uri())
    assert page.locator("#status").is_visible() and page.inner_text("#status").startswith("Loading")
