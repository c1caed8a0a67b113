"""The keys that say how a model stands in its file, and how large it is."""

from nerfdrive_plugin.assets.files.fitting import AXES, SIZES_M, Fit
from nerfdrive_plugin.assets.looks import SHIPPED
from nerfdrive_plugin.traffic.scenario.entries import Entry

FILE_KEYS = ("facing", "up", "length", "height")


def read_fit(given: dict[str, Entry]) -> Fit:
    keys = {key: given[key] for key in FILE_KEYS if key in given}
    if keys and ("model" not in given or given["model"].text() in SHIPPED):
        raise next(iter(keys.values())).fault("goes only with a model from a file", "Leave it out.")
    if "length" in keys and "height" in keys:
        raise keys["height"].fault("stands in place of length", "Give the one or the other. Either scales all of it.")
    return Fit(
        facing=_axis(keys["facing"]) if "facing" in keys else None,
        up=_axis(keys["up"]) if "up" in keys else None,
        length=keys["length"].number(*SIZES_M) if "length" in keys else None,
        height=keys["height"].number(*SIZES_M) if "height" in keys else None,
    )


def _axis(entry: Entry) -> str:
    text = entry.text().lower()
    axis = text if text in AXES else f"+{text}"
    if axis not in AXES:
        raise entry.fault(f"is {entry.text()!r}", f"Give one of the file's own axes: {', '.join(AXES)}.")
    return axis
