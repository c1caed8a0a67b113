"""The check as a whole: its figures, and one of three verdicts."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from nerfdrive_plugin.cache import cached_json, digest
from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.messages import NerfdriveError
from nerfdrive_plugin.survey.findings import key_of

if TYPE_CHECKING:
    from nerfdrive_plugin.survey.agreement.trial import Trial

REVISION = 2
LEAST_EVIDENCE, LEAST_TRAVEL, LEAST_FLOW = 40, 0.3, 2.0
"""Matches for a figure; metres that the car, or pixels that the features, must move between a camera's pictures."""
DISAGREES, SWEEPS_DISAGREE, SLIGHTLY = 1.5, 1.0, 0.25
"""Degrees, metres and degrees."""
KINDS = {
    "motion": "calibration and egomotion",
    "depth": "calibration, egomotion and LiDAR depth",
    "overlap": "the two calibrations",
}
OVERRIDE = "To train all the same, add: nerfdrive-data --skip-check True"


@dataclass(frozen=True)
class Agreement:
    verdict: Literal["fit", "wrong", "not checked"]
    figures: list[dict[str, Any]]
    """Each has `cameras`, its `kind`, the number of `matches`, and their median error in `pixels` and `degrees`."""
    sweeps_m: float | None
    not_checked: list[str]
    """The cameras with too little evidence."""
    diagnosis: str | None = None
    problem: list[str] | None = None
    """The file, the cause and the remedy."""
    notes: list[str] = field(default_factory=list)

    def enforce(self, training: bool = False) -> None:
        if self.problem:
            subject, cause, remedy = self.problem
            raise NerfdriveError(subject, cause, f"{remedy} {OVERRIDE}" if training else remedy)


def check(drive: Drive) -> Agreement:
    """Of a drive that has been surveyed. From the cache, the second time."""
    key = digest("agreement", REVISION, key_of(drive), [str(fault) for fault in drive.faults])
    return Agreement(**cached_json("survey", key, lambda: asdict(_judge(open_trial(drive)))))


def open_trial(drive: Drive) -> "Trial":
    from nerfdrive_plugin.survey.agreement.evidence import gather
    from nerfdrive_plugin.survey.agreement.residuals import Gauge
    from nerfdrive_plugin.survey.agreement.trial import Trial

    return Trial(Gauge(gather(drive)))


def _judge(trial: "Trial") -> Agreement:
    from nerfdrive_plugin.survey.agreement.plain_faults import plain_faults, with_figures

    drive, figures, notes = trial.drive, _figures(trial), []
    checked = {name for figure in figures if figure["kind"] == "motion" for name in figure["cameras"]}
    measured = figures, trial.sweeps, [camera.name for camera in drive.cameras if camera.name not in checked]

    def wrong(diagnosis: str, *problem: object) -> Agreement:
        return Agreement("wrong", *measured, diagnosis, list(map(str, problem[:3])))

    for diagnosis, fault in plain_faults(trial):
        return wrong(diagnosis, *fault.args)
    if suspect := trial.culprit():
        cause = suspect.cause + with_figures(*trial.medians(suspect.geometry))
        if not suspect.slight:
            return wrong(suspect.name, suspect.source or drive.root, cause, suspect.remedy)
        notes.append(f"It seems that {cause}. Refining poses takes up that much.")
    remedy = "No usual slip explains it. Look at the pictures of `nerfdrive inspect --output`."
    if failing := [figure for figure in figures if figure["disagrees"]]:
        worst = max(failing, key=lambda figure: (figure["kind"] == "motion", figure["degrees"]))
        cause = "features in {} lie {pixels} px ({degrees} degrees) from where {} put them"
        return wrong(
            "disagreement",
            drive.root,
            cause.format(" and ".join(worst["cameras"]), KINDS[worst["kind"]], **worst),
            remedy,
        )
    if (trial.sweeps or 0) > SWEEPS_DISAGREE and not any(
        f["kind"] == "depth" and f["degrees"] < SLIGHTLY for f in figures
    ):
        return wrong(
            "disagreement", drive.root, f"placed by the egomotion, LiDAR sweeps lie {trial.sweeps:.1f} m apart", remedy
        )
    # Traffic alone makes the errors with depth large.
    if not notes and (loose := [f["degrees"] for f in figures if f["degrees"] > SLIGHTLY and f["kind"] != "depth"]):
        notes.append(
            f"Features lie up to {max(loose)} degrees from where they belong. Refining poses takes up that much."
        )
    return Agreement("fit" if checked else "not checked", *measured, notes=notes)


def _figures(trial: "Trial") -> list[dict[str, Any]]:
    groups: dict[tuple[tuple[int, int], str], list[np.ndarray]] = {}
    for pair, residuals in trial.before.items():
        if pair.cameras[0] != pair.cameras[1]:
            groups.setdefault((pair.cameras, "overlap"), []).append(residuals.motion)
            continue
        travel = np.linalg.norm(np.diff(trial.drive.egomotion.at(np.array(pair.times))[:, :3, 3], axis=0))
        if travel > LEAST_TRAVEL or np.quantile(np.linalg.norm(np.subtract(*pair.pixels), axis=1), 0.25) > LEAST_FLOW:
            groups.setdefault((pair.cameras, "motion"), []).append(residuals.motion)
            groups.setdefault((pair.cameras, "depth"), []).append(residuals.depth[~np.isnan(residuals.depth)])
    figures = []
    for (cameras, kind), parts in groups.items():
        if len(errors := np.concatenate(parts)) >= LEAST_EVIDENCE:
            small, full = trial.given.lenses[cameras[1]], trial.drive.cameras[cameras[1]].calibration.lens
            per_pixel = float(np.degrees(1 / small.central_focal.mean()))
            # Traffic can hold most of a picture's features: even the best quarter must miss, in most pairs.
            quartiles = [np.quantile(part, 0.25) for part in parts if len(part) >= 8]
            missing = sum(pixels * per_pixel > DISAGREES and pixels > 3 for pixels in quartiles)
            figures.append(
                {
                    "cameras": list(dict.fromkeys(trial.drive.cameras[i].name for i in cameras)),
                    "kind": kind,
                    "matches": len(errors),
                    "pixels": round(float(np.median(errors)) * full.width / small.width, 1),
                    "degrees": round(float(np.median(errors)) * per_pixel, 2),
                    "disagrees": bool(missing >= max(3, 0.7 * len(quartiles))),
                }
            )
    return figures
