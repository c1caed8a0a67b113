"""The survey of a drive that is trained on. Nothing of a held-out frame goes into its findings."""

import numpy as np

from nerfdrive_plugin.drive import sensors
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.studio.data.split import split_frames
from nerfdrive_plugin.survey.amend import SWEEP_MOVES, Findings, amended, delays_in
from nerfdrive_plugin.survey.findings import survey


def training_findings(drive: Drive, eval_interval: int, registers: bool) -> Findings:
    """`registers` also corrects the egomotion by the LiDAR.

    A measured delay can move sweeps into other frames, and with them the split. The first survey then only settles
    which sweep goes with which frame, and a second one measures everything from the frames that are trained on.
    """
    frames, held_out = split_frames(drive, eval_interval)
    findings = survey(drive, frames)
    if held_out and (delays := delays_in(findings)):
        moves = sensors.sweep_moves(drive, delays)
        if moves != {frame: frame for frame in drive.scans}:
            paired = sensors.with_sweeps_moved(drive, moves)
            frames, _ = split_frames(paired, eval_interval)
            findings = survey(paired, frames) | {SWEEP_MOVES: np.array(list(moves.items()))}
    if not registers:
        return findings

    from nerfdrive_plugin.survey.registration import registration

    corrections = registration(amended(drive, findings), frames)
    notes = np.append(findings["notes"], corrections.get("notes", np.empty(0, str)))
    return findings | corrections | {"notes": notes}
