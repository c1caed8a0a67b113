"""The car's own body, painted into a real drive."""

from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from nerfdrive_plugin.drive.formats import open_drive
from nerfdrive_plugin.survey.own_body import measure_masks


def test_a_glossy_bonnet_is_masked_from_side_to_side(shared):
    drive = open_drive(shared / "drives/day-street", cameras=["F_STEREO_L"])
    (camera,) = drive.cameras
    lens = camera.calibration.lens
    down, across = np.meshgrid(np.linspace(0, 1, lens.height), np.linspace(-1, 1, lens.width), indexing="ij")
    bonnet = down > 0.85 + 0.08 * across**2

    def painted(load):
        picture = load()
        mirrored = cv2.blur(picture[::-1], (7, 7))
        picture = picture.copy()
        picture[bonnet] = mirrored[bonnet] // 4 + (20, 30, 65)
        return picture

    images = {frame: replace(one, load=partial(painted, one.load)) for frame, one in camera.images.items()}
    drive = replace(drive, cameras=[replace(camera, images=images)])
    (usable,) = measure_masks(drive, drive.frames, notes=[]).values()
    assert usable[bonnet].mean() < 0.03 and usable[~bonnet].mean() > 0.95
