"""An episode's result, as plain values. `docs/evaluation.md` has its keys."""

from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from nerfdrive_plugin.evaluation import scores
from nerfdrive_plugin.evaluation.jobs import Job
from nerfdrive_plugin.evaluation.keeping.belief import origin_of_what_was_hit
from nerfdrive_plugin.evaluation.keeping.trace import Trace
from nerfdrive_plugin.evaluation.policy.host import PolicyFault
from nerfdrive_plugin.evaluation.verdict import Outcome, Yardstick
from nerfdrive_plugin.traffic.episode import Episode
from nerfdrive_plugin.traffic.scenario.entries import Misfit
from nerfdrive_plugin.traffic.scenario.look_keys import looks_of
from nerfdrive_plugin.traffic.scenario.rewriting import rewritten


def result_of(
    job: Job, episode: Episode, yardstick: Yardstick, trace: Trace, fault: PolicyFault | None
) -> dict[str, Any]:
    outcome = Outcome.of(episode)
    marks = {"ncap_score": scores.ncap_score(outcome, yardstick)}
    marks |= scores.hd_score(trace, outcome, yardstick.completion(outcome.progress))
    reason = yardstick.reason(outcome)
    if fault:
        marks = dict.fromkeys(marks, 0.0)
        reason = f"the policy failed: {fault.message}"
    if yardstick.void:
        reason = f"no test: {yardstick.void}"
    moment = _moment_of_failure(outcome, trace, fault) if reason and not yardstick.void else None
    return _identity(job) | {
        "passed": None if yardstick.void else reason is None,
        "reason": reason,
        "void": yardstick.void,
        "ended": "failed" if fault else outcome.ended,
        "error": fault and fault.message,
        "traceback": fault and fault.details,
        "seconds": outcome.seconds,
        "speed": yardstick.start_speed,
        "latency_ms": 1000 * float(np.mean(trace.latencies)) if trace.latencies else None,
        "progress": outcome.progress,
        "careful_progress": yardstick.careful.progress,
        "collision": asdict(outcome.collision) if outcome.collision else None,
        "reference_speed": scores.reference_speed(outcome, yardstick),
        "looks": looks_of(episode.traffic.cast),
        **marks,
        "hit": origin_of_what_was_hit(episode),
        "moment": moment,
        "made_up": _made_up(trace, moment),
        "drawn": _drawn(episode),
        "trace": trace.drawn(episode),
        "replay": _origins(job) | {"answers": trace.answers, "latencies": trace.latencies, "end": end_of(episode)},
    }


def unstaged(job: Job, misfit: Misfit) -> dict[str, Any]:
    """Of an episode for which the street lacks something. Nobody drove in it."""
    where, cause, remedy, _ = misfit.args
    void = f"{Path(where).name}: {cause}. {remedy.rstrip('.')}"
    unknown = "passed", "error", "traceback", "collision", "speed", "latency_ms", "reference_speed", "trace"
    nothing = dict.fromkeys(unknown)
    nothing |= {"hit": None, "moment": None, "made_up": None, "looks": [], "drawn": {}, "replay": _origins(job)}
    zeros = dict.fromkeys(("seconds", "progress", "careful_progress", *scores.BEST), 0.0)
    return _identity(job) | {"reason": f"no test: {void}", "void": void, "ended": "not staged"} | nothing | zeros


def _identity(job: Job) -> dict[str, Any]:
    return {
        "name": job.name,
        "key": job.key,
        "scene": job.scene.label,
        "scenario": job.scenario.label,
        "seed": job.seed,
    }


def end_of(episode: Episode) -> list[float]:
    """What a replay must arrive at."""
    return [episode.time, episode.ego.x, episode.ego.y, episode.ego.heading, episode.ego.speed]


def _origins(job: Job) -> dict[str, Any]:
    """What a replay starts from. A scenario is small, and likely to be edited, so its text is kept."""
    return {
        "settings": job.setup.stored() | {"map_content": job.lane_map, "rig_content": job.rig},
        "scene": str(job.scene.path),
        "scene_content": job.scene.content,
        "scenario": job.scenario.path and rewritten(job.scenario.path),
    }


def _drawn(episode: Episode) -> dict[str, float | list[float]]:
    values = defaultdict(list)
    for draw in episode.scenario.draws:
        values[draw.name].append(draw.value)
    return {name: own[0] if len(own) == 1 else own for name, own in values.items()}


def _moment_of_failure(outcome: Outcome, trace: Trace, fault: PolicyFault | None) -> float:
    """Seconds. For too little progress, it is when the car was first at its slowest."""
    if fault or outcome.mistake or outcome.collision:
        return outcome.seconds
    return round(int(np.argmin(trace.speeds)) * trace.step, 6)


def _made_up(trace: Trace, moment: float | None) -> dict[str, Any] | None:
    if not trace.beliefs:
        return None
    seconds = [sample.seconds for sample in trace.beliefs]
    shares = [sample.made_up for sample in trace.beliefs]
    return {
        "mean": round(float(np.mean(shares)), 3),
        "at_failure": None if moment is None else round(float(np.interp(moment, seconds, shares)), 3),
        "seconds": seconds,
        "shares": shares,
        "inserted": [sample.inserted for sample in trace.beliefs],
    }
