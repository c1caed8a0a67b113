"""ns-viewer, in real Chromium where it takes one."""

import itertools
import math
import shutil
import time

import cv2
import numpy as np
import pytest
import torch
from nerfstudio.cameras.cameras import Cameras
from nerfstudio.viewer.render_state_machine import RenderStateMachine
from nerfstudio.viewer_legacy.server.viewer_utils import IOChangeException, SetTrace

from nerfdrive_plugin.geometry.pinhole import Pinhole
from nerfdrive_plugin.studio.runs import open_run
from nerfdrive_plugin.studio.viewer import panel
from tests import helpers
from tests.helpers import DEMO, FRONT

SCENE = np.s_[60:, :660]
"""Of the page: beneath the title bar and beside the panel."""


def small(image):
    return cv2.resize(np.float32(image[SCENE]), (44, 36), interpolation=cv2.INTER_AREA)


def truth(along=0.0, left=0.0):
    lens, time = DEMO.cameras[FRONT].lens, along / (DEMO.speed * 1.02)
    focal = 275 / math.tan(math.atan(lens.height / 2 / lens.fy))
    pose = DEMO.drive_from_body(time) @ DEMO.cameras[FRONT].body_from_camera
    pose[1, 3] += left
    return small(255 * DEMO.look(pose, Pinhole(1000, 600, focal, focal, 340, 325).directions(), time)[0])


def screen(page):
    return small(cv2.imdecode(np.frombuffer(page.screenshot(), np.uint8), cv2.IMREAD_COLOR)[..., ::-1])


def wait_until_it_shows(page, wanted, other, tolerance):
    def errors():
        shown = screen(page)
        return np.abs(shown - wanted).mean(), np.abs(shown - other).mean()

    helpers.wait_for(lambda: (e := errors())[0] < min(tolerance, e[1]), errors, seconds=120)


def field(page, label):
    return page.locator(f"xpath=//label[normalize-space()='{label}']/following::input[not(@type='hidden')][1]")


def enter(page, label, value):
    field(page, label).fill(str(value))
    field(page, label).press("Enter")


@pytest.mark.parametrize(("fixture", "tolerance"), [("vanilla_run", 32), ("splat_run", 16)])
def test_the_viewer_opens_at_the_drivers_view_and_follows_the_panel(request, page, tmp_path, fixture, tolerance):
    run, port, log = (
        shutil.copytree(request.getfixturevalue(fixture), tmp_path / "run"),
        helpers.free_port(),
        tmp_path / "log",
    )
    helpers.nerfdrive("path", run, "--lane-change", "3.5", "--output", tmp_path / "lane.json")
    words = ["ns-viewer", "--load-config", run / "config.yml", "--viewer.websocket-host", "127.0.0.1"]
    with helpers.started(*words, "--viewer.websocket-port", port, log=log, env=helpers.environment(PYTHONUNBUFFERED=1)):
        helpers.wait_for(lambda: f"http://127.0.0.1:{port}" in log.read_text(), log.read_text)
        page.goto(f"http://127.0.0.1:{port}")
        wait_until_it_shows(page, truth(), truth()[::-1], tolerance)
        first = screen(page)
        page.locator("xpath=//label[normalize-space()='Along (m)']/following::*[@role='slider'][1]").press("End")
        helpers.wait_for(lambda: np.abs(screen(page) - first).mean() > 6, log.read_text, seconds=120)
        if fixture == "splat_run":  # The other is too blurred to tell one place on the street from another.
            wait_until_it_shows(page, truth(12.2), truth(), tolerance)
            enter(page, "Left (m)", 2)
            wait_until_it_shows(page, truth(12.2, 2), truth(12.2), tolerance + 6)

            def yellow():
                shown = screen(page)
                return ((shown[..., 0] > 120) & (shown[..., 2] < 0.35 * shown[..., 1])).sum()

            helpers.wait_for(lambda: yellow() > 5, "the yellow car")
            field(page, "Remove object").check()
            helpers.wait_for(lambda: yellow() == 0, "the yellow car to go")

            page.get_by_role("tab", name="Render").click()
            page.get_by_role("button", name="Load Path").click()
            page.get_by_role("button", name="Load", exact=True).dispatch_event("click")
            helpers.wait_for(lambda: field(page, "Render name").input_value() == "lane", "the path to load")
    assert "Traceback" not in log.read_text()


class MovingAtLine(RenderStateMachine):
    """The viewer's own trace function, with a user who moves the camera at one line of a render."""

    def __init__(self, line):
        self.left = line

    @property
    def interrupt_render_flag(self):
        self.left -= 1
        return self.left == 0

    @interrupt_render_flag.setter
    def interrupt_render_flag(self, _):
        pass


@pytest.mark.parametrize("fixture", ["vanilla_run", "splat_run"])
def test_a_move_at_any_line_of_a_render_stops_that_render_and_nothing_else(request, fixture):
    model = open_run(request.getfixturevalue(fixture)).model
    pose = model.dataset.normalisation.studio_pose(model.dataset.training[0].drive_from_view)
    camera = Cameras(torch.tensor(pose[None, :3]).float(), 8.0, 8.0, 4.0, 4.0, times=torch.zeros(1, 1))
    rays = camera.generate_rays(0, keep_shape=True)

    def render():
        if fixture == "splat_run":
            return model.get_outputs_for_camera(camera)["rgb"]
        return model.get_outputs_for_camera_ray_bundle(rays)["rgb"]

    before = render()
    for line in itertools.count(1):
        viewer = MovingAtLine(line)
        try:
            with torch.no_grad(), SetTrace(viewer.check_interrupt):
                render()
        except IOChangeException:
            continue
        if viewer.left > 0:
            break
    assert line > 10 and torch.equal(render(), before)


def test_a_short_training_does_not_end_while_its_cameras_are_being_hidden(drive, tmp_path, monkeypatch):
    hide, steps_meanwhile = panel._hide_training_cameras, []

    def hide_slowly(viewer):
        hide(viewer)
        time.sleep(2)
        steps_meanwhile.append(viewer.trainer.history.steps)

    monkeypatch.setattr(panel, "_hide_training_cameras", hide_slowly)
    viewer = {"vis": "viewer", "viewer.quit_on_train_completion": True, "viewer.websocket_host": "127.0.0.1"}
    helpers.train("nerfdrive-splat", drive, tmp_path, 1, viewer)
    assert steps_meanwhile == [0]
