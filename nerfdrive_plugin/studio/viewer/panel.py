"""The viewer's panel for moving along the drive."""

import math
import re
import threading
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from nerfstudio.viewer.viewer import VISER_NERFSTUDIO_SCALE_RATIO, Viewer
from nerfstudio.viewer.viewer_elements import ViewerCheckbox, ViewerControl, ViewerDropdown, ViewerSlider

from nerfdrive_plugin.geometry.manoeuvres import shifted
from nerfdrive_plugin.scene.shot import Edit
from nerfdrive_plugin.studio.model import DriveModel


class _Attached(ViewerControl):
    """nerfstudio's handle on the viewer, which also tells when there is one."""

    def __init__(self, on_attach: Callable[[Viewer], None]) -> None:
        self._on_attach = on_attach

    def _setup(self, viewer: Viewer) -> None:
        super()._setup(viewer)
        self._on_attach(viewer)


def _hide_training_cameras(viewer: Viewer) -> None:
    """They would block the driver's view. The viewer adds them later, and sets `train_state` when it has."""
    while not hasattr(viewer, "train_state"):
        time.sleep(0.1)
    viewer.set_camera_visibility(False)
    viewer.toggle_cameravis_button()


class DrivePanel(torch.nn.Module):
    """A module, because the viewer looks for elements among the attributes of modules. It lists them by name."""

    def __init__(self, model: DriveModel) -> None:
        super().__init__()
        self._model = lambda: model  # Not a submodule: the pipeline owns it.
        drive = model.dataset.drive
        names = [camera.name for camera in drive.cameras]
        length = max(round(drive.trajectory.distances[-1], 1), 0.1)
        self.along = ViewerSlider("Along (m)", 0.0, 0.0, float(length), 0.1, cb_hook=self._move)
        self.camera = ViewerDropdown("Camera", names[0], names, cb_hook=self._move)
        self.left = ViewerSlider("Left (m)", 0.0, -8.0, 8.0, 0.1, cb_hook=self._move)
        self._hiding: threading.Thread | None = None
        self.control = _Attached(self._attach)
        self._objects = {re.sub(r"\s+", " ", f"{track.id} {track.kind}"): track.id for track in model.objects}
        if labels := list(self._objects):
            self.object = ViewerDropdown("Object", labels[0], labels, cb_hook=self._select)
            self.object_forward = ViewerSlider("Object ahead (m)", 0.0, -20.0, 20.0, 0.1, cb_hook=self._edit)
            self.object_left = ViewerSlider("Object left (m)", 0.0, -8.0, 8.0, 0.1, cb_hook=self._edit)
            self.object_removed = ViewerCheckbox("Remove object", False, cb_hook=self._edit)

    def _attach(self, viewer: Viewer) -> None:
        viewer.control_panel._max_res.value = self._model().viewer_resolution()
        viewer.viser_server.on_client_connect(self._place)
        self._hiding = threading.Thread(target=_hide_training_cameras, args=(viewer,), daemon=True)
        self._hiding.start()

    def wait_until_ready(self) -> None:
        """Waits until the cameras are hidden. A process that exits meanwhile hangs on viser's lock."""
        if self._hiding is not None:
            self._hiding.join()

    def _time(self) -> float:
        path = self._model().dataset.drive.trajectory
        return float(np.interp(self.along.value, path.distances, path.times))

    def _move(self, _: object) -> None:
        self.control.viewer.control_panel.time = self._time() / self._model().dataset.duration
        for client in self.control.server.get_clients().values():
            self._place(client)

    def _place(self, client: Any) -> None:
        rig = self._model().rig
        dataset = self._model().dataset
        camera = dataset.camera_index(self.camera.value)
        pose = shifted(rig.trajectory().at(self._time()), rig.extrinsics()[camera], (0.0, self.left.value, 0.0), "body")
        position = dataset.normalisation.studio_pose(pose)[:3, 3] * VISER_NERFSTUDIO_SCALE_RATIO
        ten_metres = 10 * dataset.normalisation.scale * VISER_NERFSTUDIO_SCALE_RATIO
        view = dataset.main_view(camera).pinhole
        fov = max(2 * math.atan(view.height / 2 / view.fy), math.radians(35))
        with client.atomic():
            client.camera.position = position
            client.camera.look_at = position + ten_metres * pose[:3, 2]
            client.camera.up_direction = dataset.drive.up
            # The browser answers a field of view with its old position, and viser may take that answer last.
            if abs(client.camera.fov - fov) > 1e-4:
                client.camera.fov = fov

    def _select(self, _: object) -> None:
        edit = self._model().edits.get(self._objects[self.object.value], Edit())
        elements = (self.object_forward, self.object_left, self.object_removed)
        for element, value in zip(elements, (*edit.shift[:2], edit.removed)):
            # Setting a value runs the element's hook in this thread, which holds the lock that the hook would take.
            hook = element.cb_hook
            element.cb_hook = lambda _: None
            element.value = value
            element.cb_hook = hook

    def _edit(self, _: object) -> None:
        shift = (self.object_forward.value, self.object_left.value, 0.0)
        self._model().edits[self._objects[self.object.value]] = Edit(self.object_removed.value, shift)
