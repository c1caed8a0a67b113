"""An evaluation's page."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from nerfdrive_plugin.evaluation.folder import BASELINE, EPISODES, REPORT
from nerfdrive_plugin.evaluation.summary import RATES, Result
from nerfdrive_plugin.geometry.footprints import corners_of
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.traffic.episode import STEP_S

MARGIN_M = 8.0
"""Around the car's path, in the view from above."""
STATUSES = ("newly failing", "failed", "policy error", "newly passing", "no test", "passed")
"""In the order in which episodes are listed."""
MAX_LINE_POINTS = 100
"""A plot is too small to show more."""


def write_report(folder: Path, results: dict[str, Any], episodes: list[Result], plots: Sequence[Any] = ()) -> None:
    """Films are linked, since hundreds of them would make a page that no browser opens."""
    changes = {change["name"]: change for change in results.get("baseline", {}).get("changes", ())}
    shown = [_shown(folder, episode, changes.get(episode["name"])) for episode in episodes]
    shown.sort(key=lambda episode: STATUSES.index(episode["status"]))
    groups = [("All", results, _counts(episodes))]
    for name, group in results["scenarios"].items():
        groups.append((name, group, _counts([episode for episode in episodes if episode["scenario"] == name])))
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("report.html").render(results=results, groups=groups, episodes=shown, plots=plots)
    write_bytes(folder / REPORT, page.encode(errors="replace"))


def _counts(episodes: list[Result]) -> dict[str, int]:
    driven = [episode for episode in episodes if episode["void"] is None and episode["error"] is None]
    return {"driven": len(driven)} | {name: sum(map(holds, driven)) for name, holds in RATES.items()}


def _shown(folder: Path, episode: Result, change: dict[str, Any] | None) -> dict[str, Any]:
    film = f"{episode['name']}.mp4"
    shown = episode | {
        "status": _status(episode, change),
        "change": change,
        "film": (folder / EPISODES / film).is_file() and f"{EPISODES}/{film}",
        "old_film": change and (folder / BASELINE / film).is_file() and f"{BASELINE}/{film}",
    }
    return shown | _plots(episode["trace"], episode["made_up"]) if episode["trace"] else shown


def _status(episode: Result, change: dict[str, Any] | None) -> str:
    if change:
        return "newly passing" if change["passed"] else "newly failing"
    if episode["void"]:
        return "no test"
    if episode["error"]:
        return "policy error"
    return "passed" if episode["passed"] else "failed"


def _plots(trace: dict[str, Any], made_up: dict[str, Any] | None) -> dict[str, Any]:
    """Coordinates for SVG, whose y points down."""

    def drawn(vehicle: dict[str, Any]) -> dict[str, str]:
        return {"path": _line(vehicle["path"]), "outline": _line(corners_of(np.array(vehicle["last"])))}

    path = np.array(trace["car"]["path"]) * [1, -1]
    corner = path.min(axis=0) - MARGIN_M
    size = np.ptp(path, axis=0) + 2 * MARGIN_M
    speeds = 3.6 * np.array(trace["speeds"])
    top_speed = 10 * int(np.ceil(max(speeds.max(), 1.0) / 10))
    duration = (len(speeds) - 1) * trace.get("step", STEP_S)
    plots = {
        "view_box": " ".join(f"{value:.1f}" for value in (*corner, *size)),
        "car": drawn(trace["car"]),
        "actors": [drawn(actor) for actor in trace["actors"]],
        "edges": [_line(edge) for edge in trace["edges"]],
        "speed_line": _line(np.column_stack([np.linspace(0, 200, len(speeds)), 100 * speeds / top_speed])),
        "top_speed": top_speed,
        "duration": round(duration, 1),
    }
    if made_up:
        across = 200 * np.array(made_up["seconds"]) / max(duration, 1e-6)
        plots["made_up_line"] = _line(np.column_stack([across, 100 * np.array(made_up["shares"])]))
    return plots


def _line(points: Any) -> str:
    points = np.asarray(points)
    kept = np.unique(np.linspace(0, len(points) - 1, min(len(points), MAX_LINE_POINTS)).round().astype(int))
    return " ".join(f"{x:.1f},{-y:.1f}" for x, y in points[kept])
