"""Faults that need no hypothesis tried: values that no real sensor has, and masks that hide the moving world."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.geometry.poses import invert, transform
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.survey.agreement.hypotheses import smoothed
from nerfdrive_plugin.survey.agreement.hypothesis_test import INLIER_PX, MIN_VOTES, HypothesisTest
from nerfdrive_plugin.survey.agreement.resampling import was_undistorted

Fault = tuple[str, NerfdriveError]
MAX_PINHOLE_DEG = 165.0
"""No real pinhole is wider."""
MAX_MEDIAN_RANGE_M = 300.0
"""No LiDAR's returns lie further off."""


def plain_faults(test: HypothesisTest) -> Iterator[Fault]:
    of_the_reader = "path of a video" if test.drive.reconstruction else "doubtful key"
    yield from ((of_the_reader, fault) for fault in test.drive.faults)
    yield from _of_lenses(test)
    yield from _already_undistorted(test.drive)
    yield from _rounded_positions(test)
    yield from _distant_returns(test.drive, test)
    yield from _inverted_masks(test)


def _already_undistorted(drive: Drive) -> Iterator[Fault]:
    for camera in filter(was_undistorted, drive.cameras):
        cause = f"the pictures of {camera.name} are undistorted already, as their noise shows, yet it has coefficients"
        remedy = "Remove the distortion coefficients, or use the original pictures."
        yield "already undistorted", NerfdriveError(drive.calibration_source, cause, remedy)


def _of_lenses(test: HypothesisTest) -> Iterator[Fault]:
    drive = test.drive
    for i, camera in enumerate(drive.cameras):
        lens = camera.calibration.lens
        small = test.given.lenses[i]
        if np.degrees(2 * np.arctan(lens.width / 2 / lens.fx)) > MAX_PINHOLE_DEG and lens.fx < 40:
            name = "focal length"
            remedy = "Give it in pixels: millimetres times the width in pixels, over the sensor's width."
            cause = f"the focal length of {camera.name} is {lens.fx:g} pixels, as if it were in millimetres"
            mended = [replace(small, fx=f, fy=f * lens.fy / lens.fx) for f in small.width * np.geomspace(0.25, 2.5, 24)]
        elif max(lens.cx, lens.cy) <= 1 and min(lens.width, lens.height) > 8:
            name = "principal point"
            remedy = "Give it in pixels."
            cause = f"the principal point of {camera.name} is ({lens.cx:g}, {lens.cy:g}), not in pixels"
            mended = [replace(small, cx=lens.cx * small.width, cy=lens.cy * small.height)]
        else:
            continue
        lenses = test.given.lenses
        own = [pair for pair in test.pairs if pair.cameras == (i, i)]
        choices = (replace(test.given, lenses=(*lenses[:i], other, *lenses[i + 1 :])) for other in mended)
        best = min(choices, key=lambda geometry: test.cost(geometry, own))
        if own:
            cause += with_figures(_median(test, test.given, own), _median(test, best, own))
        yield name, NerfdriveError(drive.calibration_source, cause, remedy)


def _rounded_positions(test: HypothesisTest) -> Iterator[Fault]:
    drive = test.drive
    positions = (drive.ecef_from_drive @ drive.egomotion.poses)[:, :3, 3]
    step = float(np.spacing(np.float32(np.abs(positions).max())))
    moves = drive.trajectory.distances[-1] > 1 and len(positions) > 4
    if moves and step > 0.1 and np.abs(positions - positions.astype(np.float32)).max() < 1e-4:
        cause = f"its positions were stored as float32, which steps by {step:g} m this far from the origin"
        before, after = test.medians(smoothed(test.given))
        cause += with_figures(before, after)
        yield "float32", NerfdriveError(drive.egomotion_source, cause, "Compute and write them in float64.")


def _distant_returns(drive: Drive, test: HypothesisTest) -> Iterator[Fault]:
    for frame, scan in list(test.reprojector.evidence.scans.items())[:1]:
        if (metres := float(np.median(np.linalg.norm(scan.points, axis=1)))) > MAX_MEDIAN_RANGE_M:
            moved = transform(invert(drive.ecef_from_drive @ drive.egomotion.at(drive.scans[frame].time)), scan.points)
            cause = f"the LiDAR's points lie {metres:,.0f} m from the car"
            if (after := float(np.median(np.linalg.norm(moved, axis=1)))) < MAX_MEDIAN_RANGE_M:
                cause += f": they are in the world frame, and taken so they lie {after:.0f} m from it"
            else:
                cause += ", as if they were in another frame or in centimetres or millimetres"
            remedy = "Give them in metres in the body frame."
            yield "LiDAR frame", NerfdriveError(drive.scans[frame].source.parent, cause, remedy)


def _inverted_masks(test: HypothesisTest) -> Iterator[Fault]:
    for i, camera in enumerate(test.drive.cameras):
        hidden = shown = 0
        for pair in test.reprojector.evidence.pairs if camera.mask_source else ():
            if pair.cameras == (i, i):
                moves = np.linalg.norm(pair.pixels[1] - pair.pixels[0], axis=1) > INLIER_PX
                world = moves & (test.reprojector.residuals(test.given, pair).motion < INLIER_PX)
                hidden = hidden + (world & pair.masked).sum()
                shown = shown + (world & ~pair.masked).sum()
        if hidden >= MIN_VOTES and hidden > 6 * shown and camera.usable is not None and camera.usable.mean() < 0.6:
            cause = f"the mask of {camera.name} is inverted: it hides {hidden} moving features, and shows {shown}"
            yield (
                "inverted mask",
                NerfdriveError(camera.mask_source, cause, "Make the usable part white, and the car black."),
            )


def _median(test: HypothesisTest, geometry: object, pairs: list) -> float:
    errors = [test.reprojector.residuals(geometry, pair) for pair in pairs]  # type: ignore[arg-type]
    depths = np.concatenate([[], *(e.depth[~np.isnan(e.depth)] for e in errors)])
    return float(
        np.median(depths if len(depths) >= MIN_VOTES else np.concatenate([[0.0], *(e.motion for e in errors)]))
    )


def with_figures(before: float, after: float) -> str:
    return f" (features miss by {before:.1f} px, and by {after:.1f} px with that undone)" if after < before else ""
