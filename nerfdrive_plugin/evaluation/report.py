"""An evaluation's page."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from nerfdrive_plugin.geometry.footprints import corners_of
from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.traffic.episode import STEP_S

MARGIN_M = 8.0
"""Around the car's path, in the view from above."""


def write_report(folder: Path, results: dict[str, Any], episodes: list[dict[str, Any]]) -> None:
    """Films are linked, since hundreds of them would make a page that no browser opens."""
    shown = [
        episode
        | (_plots(episode["trace"]) if episode["trace"] else {})
        | {"film": (folder / "episodes" / f"{episode['name']}.mp4").is_file()}
        for episode in episodes
    ]
    source = files(__package__).joinpath("report.html").read_text("utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    write_bytes(folder / "report.html", template.render(results=results, episodes=shown).encode(errors="replace"))


def _plots(trace: dict[str, Any]) -> dict[str, Any]:
    """Coordinates for SVG, whose y points down."""

    def line(points: Any) -> str:
        return " ".join(f"{x:.2f},{-y:.2f}" for x, y in points)

    def drawn(vehicle: dict[str, Any]) -> dict[str, str]:
        return {"path": line(vehicle["path"]), "outline": line(corners_of(np.array(vehicle["last"])))}

    path = np.array(trace["car"]["path"]) * [1, -1]
    corner = path.min(axis=0) - MARGIN_M
    size = np.ptp(path, axis=0) + 2 * MARGIN_M
    speeds = np.array(trace["speeds"])
    top_speed = int(np.ceil(max(speeds.max(), 1.0)))
    return {
        "view_box": " ".join(f"{value:.1f}" for value in (*corner, *size)),
        "car": drawn(trace["car"]),
        "actors": [drawn(actor) for actor in trace["actors"]],
        "edges": [line(edge) for edge in trace["edges"]],
        "speed_line": line(zip(np.linspace(0, 200, len(speeds)), 100 * speeds / top_speed)),
        "top_speed": top_speed,
        "duration": round((len(speeds) - 1) * trace.get("step", STEP_S), 1),
    }
