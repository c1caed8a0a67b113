"""Results as JUnit's XML, which CI servers show."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from nerfdrive_plugin.support.files import write_bytes
from nerfdrive_plugin.support.messages import printable


def write_junit(path: Path, results: dict[str, Any], folder: Path) -> None:
    """A test for each episode. Its time is the simulated one."""
    episodes = results["episodes"]
    root = ElementTree.Element("testsuites", _counts(episodes), name="nerfdrive")
    suite = ElementTree.SubElement(root, "testsuite", _counts(episodes), name=printable(results["policy"]))
    for episode in episodes:
        name = printable(f"{episode['scenario']}, seed {episode['seed']}")
        case = ElementTree.SubElement(suite, "testcase", classname=printable(episode["scene"]), name=name)
        case.set("time", f"{episode['seconds']:.3f}")
        if outcome := _outcome(episode):
            element = ElementTree.SubElement(case, outcome, message=printable(episode["reason"]))
            lines = [*(episode["traceback"] or "").splitlines(), f"{folder / 'report.html'}#{episode['name']}"]
            element.text = "\n".join(map(printable, lines))
    ElementTree.indent(root)
    write_bytes(path, ElementTree.tostring(root, "utf-8", xml_declaration=True))


def _outcome(episode: dict[str, Any]) -> str | None:
    if episode["void"]:
        return "skipped"
    if episode["error"]:
        return "error"
    return None if episode["passed"] else "failure"


def _counts(episodes: list[dict[str, Any]]) -> dict[str, str]:
    outcomes = [_outcome(episode) for episode in episodes]
    names = {"failures": "failure", "errors": "error", "skipped": "skipped"}
    return {"tests": str(len(episodes))} | {name: str(outcomes.count(outcome)) for name, outcome in names.items()}
