"""Putting a table into its place in a page."""

import re
from pathlib import Path

from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.support.messages import NerfdriveError


def fill(page: Path, name: str, text: str) -> None:
    """Replaces what stands between the lines `<!-- name -->` and `<!-- end -->`."""
    place = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    content, places = place.subn(lambda found: f"{found[1]}\n{text}\n\n", page.read_text("utf-8"))
    if places != 1:
        raise NerfdriveError(page, f"it has {places} places for the table {name}", f"Mark one with <!-- {name} -->.")
    write_bytes(page, content.encode())
