"""A report's files."""

import base64
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from nerfdrive_plugin.support.files import write_bytes, write_json
from nerfdrive_plugin.support.messages import spoken_duration


def write_page(folder: Path, facts: dict[str, Any], pictures: dict[str, bytes]) -> Path:
    for name, content in pictures.items():
        write_bytes(folder / name, content)
    write_json(folder / "report.json", facts)
    source = files("nerfdrive_plugin.studio.eval").joinpath("report.html").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        **facts,
        duration=spoken_duration(facts["training_seconds"]),
        embedded=lambda name: "data:image/png;base64," + base64.b64encode(pictures[name]).decode(),
    )
    write_bytes(folder / "report.html", page.encode(errors="replace"))
    return folder / "report.html"
