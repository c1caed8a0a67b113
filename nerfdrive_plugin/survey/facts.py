"""What `nerfdrive inspect` says of a drive."""

from dataclasses import asdict
from typing import Any

import numpy as np

from nerfdrive_plugin.drive.recording import Drive, RecordedCamera
from nerfdrive_plugin.drive.sweeps import sweep_notes
from nerfdrive_plugin.drive.tracks import read_tracks
from nerfdrive_plugin.geometry.views import training_views
from nerfdrive_plugin.support.messages import some_of
from nerfdrive_plugin.support.parallel import in_parallel
from nerfdrive_plugin.survey.agreement.verdict import Agreement
from nerfdrive_plugin.survey.sampling import some_scans

KINDS = {"motion": "between frames", "depth": "with LiDAR depth", "overlap": "between cameras"}
VERDICTS = {
    "fit": "Fit to train on.",
    "wrong": "Not fit to train on.",
    "not checked": "The files can be read. The geometry is not checked: the pictures give too little evidence.",
}


def facts_of(drive: Drive) -> dict[str, Any]:
    path = drive.trajectory
    tracks = read_tracks(drive, drive.frames, drive.notes)
    steps = np.diff(path.times)
    speeds = np.linalg.norm(path.velocities(), axis=1)
    gaps = np.flatnonzero(steps > 1.5 * np.median(steps if len(steps) else 0.0))
    whole = dict(zip(drive.frames, in_parallel(lambda f: f in drive.scans and drive.scans[f].is_whole(), drive.frames)))
    assumed = sorted({scan.note for _, scan in some_scans(drive, drive.frames, 1) if scan.note})
    missing = {
        "LiDAR (splats then start from triangulated points)": not any(whole.values()),
        "boxes (what moves is then looked for)": not drive.labels,
        "obstruction masks": all(camera.usable is None for camera in drive.cameras),
        "frame times": not drive.has_clock,
    }
    return {
        "drive": str(drive.root),
        "format": drive.format,
        "sequence": drive.sequence,
        "cameras": [_camera_facts(camera) for camera in drive.cameras],
        "topics": [asdict(stream) for stream in drive.streams],
        "reconstruction": drive.reconstruction,
        "frames": len(drive.frames),
        "first_frame": drive.frames[0],
        "last_frame": drive.frames[-1],
        "duration_s": round(float(path.times[-1]), 3),
        "path_length_m": round(float(path.distances[-1]), 2),
        "mean_speed_m_s": round(float(path.distances[-1] / (path.times[-1] or 1)), 2),
        "top_speed_m_s": round(float(speeds.max()), 2),
        "gaps": [{"after_frame": drive.frames[i], "seconds": round(float(steps[i]), 3)} for i in gaps],
        "jumps": [{"frame": frame, "metres": round(metres, 2)} for frame, metres in drive.jumps()],
        "lidar_sweeps": sum(whole.values()),
        "labelled_frames": len(drive.labels),
        "objects": len(tracks),
        "moving_objects": sum(track.moves for track in tracks),
        "missing": [what for what, is_missing in missing.items() if is_missing],
        "notes": drive.notes
        + assumed
        + sweep_notes(drive, {frame: is_whole or None for frame, is_whole in whole.items()}),
    }


def with_agreement(facts: dict[str, Any], agreement: Agreement) -> dict[str, Any]:
    fit = {"fit": True, "wrong": False, "not checked": None}[agreement.verdict]
    return facts | {"fit": fit, "agreement": asdict(agreement), "notes": facts["notes"] + agreement.notes}


def lines_of(facts: dict[str, Any]) -> list[str]:
    rows = [["Camera", "Model", "Size", "Field of view", "Views", "Frames", "Mask"]]
    for c in facts["cameras"]:
        mask = "none" if c["mask_usable"] is None else f"{c['mask_usable']:.0%} usable"
        size = "{}x{}".format(*c["size"])
        angles = "{:.0f} x {:.0f} deg".format(*c["field_of_view_deg"])
        rows.append([c["name"], c["model"], size, angles, str(c["views"]), str(c["frames"]), mask])
    gaps = ["{seconds} s after frame {after_frame}".format(**gap) for gap in facts["gaps"]]
    jumps = ["{metres} m at frame {frame}".format(**jump) for jump in facts["jumps"]]
    agreement = facts.get("agreement")
    return [
        f"{facts['drive']} ({', '.join(filter(None, (facts['format'], facts['sequence'])))})",
        "",
        *_aligned(rows),
        *_topic_lines(facts["topics"]),
        "",
        "Frames   {frames} (ids {first_frame} to {last_frame}) over {duration_s:.1f} s".format(**facts),
        "Path     {path_length_m:.1f} m at {mean_speed_m_s:.1f} m/s, {top_speed_m_s:.1f} at most".format(**facts),
        *_reconstruction_lines(facts["reconstruction"]),
        f"Gaps     {some_of(gaps) or 'none'}",
        f"Jumps    {some_of(jumps) or 'none'}",
        "LiDAR    {lidar_sweeps} sweeps".format(**facts),
        "Boxes    {objects} objects, {moving_objects} moving, in {labelled_frames} frames".format(**facts),
        f"Missing  {', '.join(facts['missing']) or 'nothing'}",
        *(f"Note     {note}" for note in facts["notes"]),
        *(f"Picture  {path}" for path in facts.get("pictures", [])),
        *(_agreement_lines(agreement) if agreement else []),
        "",
        VERDICTS[agreement["verdict"] if agreement else "wrong"],
    ]


def _topic_lines(topics: list[dict[str, Any]]) -> list[str]:
    rows = [["Topic", "Type", "Messages", "Hz", "Gaps", "Clock", "Use"]]
    for topic in topics:
        timing = [f"{topic['rate_hz']:g}", str(topic["gaps"])] if topic["rate_hz"] else ["", ""]
        rows.append([topic["name"], topic["type"], str(topic["messages"]), *timing, topic["clock"] or "", topic["use"]])
    return ["", *_aligned(rows)] if topics else []


def _reconstruction_lines(figures: dict[str, float] | None) -> list[str]:
    line = "Placed   {placed_share:.0%} of the chosen frames, with a reprojection error of {reprojection_px:.2f} px"
    return [line.format(**figures)] if figures else []


def _agreement_lines(agreement: dict[str, Any]) -> list[str]:
    rows = [["Features of", "Measured", "Matches", "Median error"]]
    for f in agreement["figures"]:
        rows.append(
            [" and ".join(f["cameras"]), KINDS[f["kind"]], str(f["matches"]), "{pixels} px, {degrees} deg".format(**f)]
        )
    rows += [[name, "not checked", "", ""] for name in agreement["not_checked"]]
    if agreement["sweeps_m"] is not None:
        rows.append(["LiDAR", "between sweeps", "", f"{agreement['sweeps_m']:.2f} m"])
    return ["", *_aligned(rows)]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]


def _camera_facts(camera: RecordedCamera) -> dict[str, Any]:
    lens = camera.calibration.lens
    return {
        "name": camera.name,
        "model": lens.model,
        "size": [lens.width, lens.height],
        "field_of_view_deg": [round(angle, 1) for angle in lens.field_of_view],
        "position_m": camera.calibration.body_from_camera[:3, 3].round(3).tolist(),
        "views": len(training_views(lens, camera.usable)),
        "frames": len(camera.images),
        "mask_usable": None if camera.usable is None else round(float(camera.usable.mean()), 3),
    }
