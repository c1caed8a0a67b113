"""The check as a whole: its figures, and one of three verdicts."""

from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from nerfdrive_plugin.drive.recording import Drive
from nerfdrive_plugin.support.cache import cached_json, digest
from nerfdrive_plugin.support.messages import NerfdriveError
from nerfdrive_plugin.survey.amend import key_of

if TYPE_CHECKING:
    from nerfdrive_plugin.survey.agreement.hypothesis_test import HypothesisTest

REVISION = 6
"""Raise it when the same input would give another verdict."""
MIN_MATCHES = 40
"""The fewest that give a figure."""
MIN_TRAVEL_M = 0.3
"""Two pictures tell of the egomotion if the car has moved this far between them."""
MIN_FLOW_PX = 2.0
"""Two pictures tell of the egomotion if their features have moved this far, though the car is said to stand."""
DISAGREES_DEG = 1.5
"""Features that miss by more refuse the drive."""
SWEEPS_DISAGREE_M = 1.0
"""Sweeps that lie further apart refuse the drive."""
SLIGHTLY_DEG = 0.25
"""Features that miss by more get a note."""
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
    mended: dict[str, Any] | None = None
    """A `calibration.json` that undoes the slip, where one can."""

    def enforce(self, training: bool = False) -> None:
        if self.problem:
            subject, cause, remedy = self.problem
            raise NerfdriveError(subject, cause, f"{remedy} {OVERRIDE}" if training else remedy)


def check(drive: Drive) -> Agreement:
    """Of a drive that has been surveyed. From the cache, the second time."""
    key = digest("agreement", REVISION, key_of(drive), [str(fault) for fault in drive.faults])
    return Agreement(**cached_json("survey", key, lambda: asdict(_judge(hypothesis_test_of(drive)))))


def hypothesis_test_of(drive: Drive) -> "HypothesisTest":
    from nerfdrive_plugin.survey.agreement.evidence import gather
    from nerfdrive_plugin.survey.agreement.hypothesis_test import HypothesisTest
    from nerfdrive_plugin.survey.agreement.residuals import Reprojector

    return HypothesisTest(Reprojector(gather(drive)))


def _judge(test: "HypothesisTest") -> Agreement:
    from nerfdrive_plugin.survey.agreement import mending
    from nerfdrive_plugin.survey.agreement.plain_faults import plain_faults, with_figures

    drive = test.drive
    figures = _figures(test)
    notes = []
    mended = None
    checked = {name for figure in figures if figure["kind"] == "motion" for name in figure["cameras"]}
    measured = Agreement(
        verdict="fit" if checked else "not checked",
        figures=figures,
        sweeps_m=test.sweeps,
        not_checked=[camera.name for camera in drive.cameras if camera.name not in checked],
    )

    def wrong(diagnosis: str, subject: object, cause: str, remedy: str) -> Agreement:
        return replace(
            measured, verdict="wrong", diagnosis=diagnosis, problem=[str(subject), _with_topics(drive, cause), remedy]
        )

    for diagnosis, fault in plain_faults(test):
        subject, cause, remedy, *_ = fault.args
        return wrong(diagnosis, subject, cause, remedy)
    if hypothesis := test.best_hypothesis():
        before, after = test.medians(hypothesis.geometry)
        cause = hypothesis.cause + with_figures(before, after)
        mended = mending.mended_calibration(drive, test.given, hypothesis.geometry)
        if not hypothesis.slight:
            remedy = f"{hypothesis.remedy} {mending.REMEDY}" if mended else hypothesis.remedy
            return replace(wrong(hypothesis.name, hypothesis.source or drive.root, cause, remedy), mended=mended)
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
    if (test.sweeps or 0) > SWEEPS_DISAGREE_M and not any(
        f["kind"] == "depth" and f["degrees"] < SLIGHTLY_DEG for f in figures
    ):
        return wrong(
            "disagreement", drive.root, f"placed by the egomotion, LiDAR sweeps lie {test.sweeps:.1f} m apart", remedy
        )
    # Traffic alone makes the errors with depth large.
    if not notes and (loose := [f["degrees"] for f in figures if f["degrees"] > SLIGHTLY_DEG and f["kind"] != "depth"]):
        notes.append(
            f"Features lie up to {max(loose)} degrees from where they belong. Refining poses takes up that much."
        )
    return replace(measured, notes=notes, mended=mended)


def _with_topics(drive: Drive, cause: str) -> str:
    """A bag's user knows the topics better than the names that we give to the sensors."""
    cameras = {camera.name for camera in drive.cameras if camera.name in cause or "all cameras" in cause}
    topics = [stream.name for stream in drive.streams if stream.sensor in cameras]
    return f"{cause} ({', '.join(topics)})" if topics else cause


def _figures(test: "HypothesisTest") -> list[dict[str, Any]]:
    groups: dict[tuple[tuple[int, int], str], list[np.ndarray]] = {}
    for pair, residuals in test.before.items():
        if pair.cameras[0] != pair.cameras[1]:
            groups.setdefault((pair.cameras, "overlap"), []).append(residuals.motion)
            continue
        travel = np.linalg.norm(np.diff(test.drive.egomotion.at(np.array(pair.times))[:, :3, 3], axis=0))
        if travel > MIN_TRAVEL_M or np.quantile(np.linalg.norm(np.subtract(*pair.pixels), axis=1), 0.25) > MIN_FLOW_PX:
            groups.setdefault((pair.cameras, "motion"), []).append(residuals.motion)
            groups.setdefault((pair.cameras, "depth"), []).append(residuals.depth[~np.isnan(residuals.depth)])
    figures = []
    for (cameras, kind), parts in groups.items():
        if len(errors := np.concatenate(parts)) >= MIN_MATCHES:
            small = test.given.lenses[cameras[1]]
            full = test.drive.cameras[cameras[1]].calibration.lens
            per_pixel = float(np.degrees(1 / small.central_focal.mean()))
            # Traffic can hold most of a picture's features: even the best quarter must miss, in most pairs.
            quartiles = [np.quantile(part, 0.25) for part in parts if len(part) >= 8]
            missing = sum(pixels * per_pixel > DISAGREES_DEG and pixels > 3 for pixels in quartiles)
            figures.append(
                {
                    "cameras": list(dict.fromkeys(test.drive.cameras[i].name for i in cameras)),
                    "kind": kind,
                    "matches": len(errors),
                    "pixels": round(float(np.median(errors)) * full.width / small.width, 1),
                    "degrees": round(float(np.median(errors)) * per_pixel, 2),
                    "disagrees": bool(missing >= max(3, 0.7 * len(quartiles))),
                }
            )
    return figures
