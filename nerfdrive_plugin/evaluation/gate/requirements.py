"""Conditions on an evaluation's figures, such as `pass_rate>=0.95`."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nerfdrive_plugin.evaluation.summary import summary
from nerfdrive_plugin.support.messages import NerfdriveError, suggest

OPERATORS = {">=": operator.ge, "<=": operator.le, "==": operator.eq, ">": operator.gt, "<": operator.lt}
FORM = re.compile(r"(.+?)\s*(>=|<=|==|>|<)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(%?)")
OF_A_BASELINE = ("pairs", "newly_failing", "newly_passing", "pass_rate_change", "ncap_score_change", "hd_score_change")
OF_A_SUMMARY = tuple(key for key in summary([]) if key != "intervals")
ENDS = ("low", "high")
ROUNDING = 9
"""Decimal places. 19 of 20 is 0.95, whatever the last bits say."""


@dataclass(frozen=True)
class Requirement:
    text: str
    figure: str
    comparison: str
    bound: float

    def judged(self, results: dict[str, Any]) -> dict[str, Any]:
        """A figure that has no value, since no episode counts towards it, meets nothing."""
        value = figures_of(results)[self.figure]
        is_met = value is not None and OPERATORS[self.comparison](round(value, ROUNDING), self.bound)
        return {"requirement": self.text, "value": value, "met": bool(is_met)}


def parse_requirements(texts: Sequence[str], scenarios: Sequence[str], has_a_baseline: bool) -> list[Requirement]:
    empty = summary([])
    baseline = dict.fromkeys(OF_A_BASELINE) | {"intervals": dict.fromkeys(OF_A_BASELINE[3:])}
    known = figures_of(empty | {"scenarios": dict.fromkeys(scenarios, empty), "baseline": baseline})
    requirements = [_parse(text.strip(), list(known)) for text in texts]
    for requirement in requirements:
        if requirement.figure.partition(".")[0] in OF_A_BASELINE and not has_a_baseline:
            raise NerfdriveError("--require", f"{requirement.figure} needs earlier results", "Give --baseline.")
    return requirements


def figures_of(results: dict[str, Any]) -> dict[str, float | None]:
    """By the names that a requirement gives them."""
    figures = {}
    groups = [("", results, OF_A_SUMMARY)]
    groups += [(f"{name}.", group, OF_A_SUMMARY) for name, group in results["scenarios"].items()]
    if results.get("baseline"):
        groups.append(("", results["baseline"], OF_A_BASELINE))
    for prefix, group, keys in groups:
        for key in keys:
            figures[prefix + key] = group[key]
        for key, interval in group.get("intervals", {}).items():
            ends = interval if interval and group[key] is not None else (None, None)
            figures |= {f"{prefix}{key}.{name}": end for name, end in zip(ENDS, ends)}
    return figures


def _parse(text: str, known: list[str]) -> Requirement:
    if not (match := FORM.fullmatch(text)):
        remedy = 'Write it as "pass_rate>=0.95", with the quotes: a shell takes a bare > for a file to write.'
        raise NerfdriveError("--require", f"{text!r} is no condition", remedy)
    figure, comparison, number, percent = match.groups()
    if figure not in known:
        remedy = f"{suggest(figure, known)}The figures are: {', '.join([*OF_A_SUMMARY, *OF_A_BASELINE])}."
        raise NerfdriveError("--require", f"there is no figure {figure!r}", remedy)
    bound = round(float(number) / (100 if percent else 1), ROUNDING)
    without_its_end = figure.removesuffix(".low").removesuffix(".high")
    is_a_share = "_rate" in without_its_end.rpartition(".")[2]
    if is_a_share and abs(bound) > 1:
        raise NerfdriveError(
            "--require", f"{figure} is a share, and never {bound:g}", f"For per cent, write {number}%."
        )
    return Requirement(text, figure, comparison, bound)
