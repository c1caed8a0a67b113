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
    write_html(
        folder / "report.html",
        "report.html",
        **facts,
        duration=spoken_duration(facts["training_seconds"]),
        embedded=lambda name: url_of(pictures[name]),
    )
    return folder / "report.html"


def write_html(path: Path, template: str, /, **values: Any) -> None:
    """`template` is a path in this package. It gets the pages' common `style` too."""
    package = files("nerfdrive_plugin.studio.eval")
    source = package.joinpath(template).read_text("utf-8")
    style = package.joinpath("page.css").read_text("utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(**values, style=style)
    write_bytes(path, page.encode(errors="replace"))


def url_of(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
