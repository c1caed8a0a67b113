"""A camera's lens and mounting, from its `CameraInfo` and the transforms, or from `--calibration`."""

from dataclasses import replace

import numpy as np

from nerfdrive_plugin.drive import camera_info, images
from nerfdrive_plugin.drive.overrides import Override, optical
from nerfdrive_plugin.drive.recording import Calibration
from nerfdrive_plugin.drive.ros.cameras.find import CameraTopics
from nerfdrive_plugin.drive.ros.ledger import Ledger
from nerfdrive_plugin.drive.ros.motion.rig import Rig
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.geometry.poses import invert
from nerfdrive_plugin.support.messages import NerfdriveError


class Calibrator:
    def __init__(self, rig: Rig, ledger: Ledger, cameras: dict[str, CameraTopics]) -> None:
        self.rig = rig
        self.topics = ledger.topics
        self.notes = ledger.notes
        self.cameras = cameras

    def lacks(self, camera: CameraTopics) -> str | None:
        """Why it cannot be used, if it cannot."""
        has_info = camera.info and camera_info.is_calibrated(self.topics[camera.info].info, camera.is_rectified)
        if not has_info and not self._given_lens(camera):
            return f"{camera.info} is not calibrated" if camera.info else "no CameraInfo belongs to it"
        if self.rig.mounting(camera.names, camera.frame, is_camera=True) is None:
            return f"no fixed transform leads from {self.rig.body!r} to its frame {camera.frame!r}"
        return None

    def calibration(self, camera: CameraTopics, size: tuple[int, int], rectified: bool) -> Calibration:
        """For its pictures, which are of that size."""
        subject = self.rig.bag.subject(camera.image)
        info = self.topics[camera.info].info if camera.info else {}
        if given := self._given_lens(camera):
            assert given.lens is not None
            lens, optical_from_camera = given.rectified if rectified and given.rectified else (given.lens, np.eye(4))
        else:
            lens, optical_from_camera = camera_info.lens_from(self.rig.bag.subject(str(camera.info)), info, rectified)
            lens = self._unswapped(camera, lens, size)
        lens = camera_info.binned(camera_info.cropped(lens, info, size), info, size)
        lens = images.lens_of_size(lens, size, subject, self.notes)

        mounting = self.rig.mounting(camera.names, camera.frame, is_camera=True)
        assert mounting is not None
        if not self.rig.is_placed_by_file(camera.names):
            if "optical" not in camera.frame and optical(mounting) is not mounting:
                self._note(
                    f"The frame {camera.frame} of {camera.image} has z up, as a link has: "
                    "taking the camera to look along its x."
                )
                mounting = optical(mounting)
            mounting = mounting @ self._baseline(camera)
        return Calibration(lens, mounting @ optical_from_camera)

    def if_rectified(self, camera: CameraTopics, size: tuple[int, int]) -> Calibration | None:
        """Pictures may be rectified although their topic does not say so."""
        if camera.is_rectified or self._given_lens(camera) or not camera.info:
            return None
        info = self.topics[camera.info].info
        if not (any(info["d"]) and camera_info.is_calibrated(info, rectified=True)):
            return None
        told = len(self.notes)
        try:
            return self.calibration(camera, size, rectified=True)
        except NerfdriveError:  # Its P is of no use, which harms nothing.
            return None
        finally:
            del self.notes[told:]

    def _given_lens(self, camera: CameraTopics) -> Override | None:
        return next((entry for entry in self.rig.entries(camera.names) if entry.lens), None)

    def _unswapped(self, camera: CameraTopics, lens: Lens, size: tuple[int, int]) -> Lens:
        """The principal point tells whether the size was swapped, or the pictures were turned."""
        if size != (lens.height, lens.width) or lens.width == lens.height:
            return lens
        centre = np.array([lens.cx, lens.cy])
        if np.abs(centre / size - 0.5).max() > 0.5 * np.abs(centre / size[::-1] - 0.5).max():
            return lens
        self._note(f"{camera.info} has its width and height swapped, by its principal point. Swapped them back.")
        return replace(lens, width=size[0], height=size[1])

    def _baseline(self, camera: CameraTopics) -> np.ndarray:
        """A stereo pair's second camera often has the first one's frame, and its own place in P."""
        partners = [
            other.info for other in self.cameras.values() if other.frame == camera.frame and other is not camera
        ]
        first = next(filter(None, partners), None)
        if not camera.info or not first:
            return np.eye(4)
        info = self.topics[camera.info].info
        offset = camera_info.stereo_offset(info)
        if not offset[:3, 3].any():
            return np.eye(4)
        self._note(f"{camera.image} shares its frame with another camera: took its baseline from P.")
        return invert(camera_info.rectifying(self.topics[first].info)) @ offset @ camera_info.rectifying(info)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)
