"""Writes `api.md` from the docstrings: python docs/api.py"""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import nerfdrive_plugin
from nerfdrive_plugin.env import DriveEnv
from nerfdrive_plugin.geometry.lenses import Lens
from nerfdrive_plugin.sim.pictures import SimulatedPicture
from nerfdrive_plugin.sim.simulator import ObjectBox
from nerfdrive_plugin.sim.sweeps import SimulatedSweep
from nerfdrive_plugin.traffic.ego.car import Car

PAGE = Path(__file__).with_suffix(".md")
IMPORTED = [getattr(nerfdrive_plugin, name) for name in nerfdrive_plugin.__all__]
RETURNED = [SimulatedPicture, SimulatedSweep, ObjectBox, Car, Lens]
HEAD = """# API

`python docs/api.py` makes this page from the docstrings.
[Simulator](simulator.md) and [Closed loop](closed-loop.md) show how the parts fit.
"""


def page() -> str:
    groups = {
        "From `nerfdrive_plugin`": sorted(IMPORTED, key=lambda kind: kind.__name__ != "Simulator"),
        "From `nerfdrive_plugin.env`": [DriveEnv],
        "What those give and share": RETURNED,
    }
    parts = [HEAD]
    for title, kinds in groups.items():
        parts += [f"## {title}\n", *map(section, kinds)]
    return "\n".join(parts)


def section(kind: type) -> str:
    """With what it inherits, unless that has a section of its own."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("nerfdrive_plugin")]
    listed = [base for base in ours[1:] if base in IMPORTED + RETURNED]
    trees = [ast.parse(inspect.getsource(base)).body[0] for base in ours if base not in listed]
    lines = [f"### {kind.__name__}\n", *(prose(text) for text in map(ast.get_docstring, trees) if text)]
    lines += [f"It also has the members of [{base.__name__}](#{base.__name__.lower()}).\n" for base in listed[:1]]
    inherited = {name for base in listed for name in dir(base)}
    own = [member for tree in trees for member in members(tree, kind.__name__, inherited)]
    rows = [f"| `{cell(name)}` | {cell(text)} |" for name, text in own]
    return "\n".join(lines + (["| Member | Meaning |", "| --- | --- |", *rows, ""] if rows else []))


def members(tree: ast.ClassDef, owner: str, inherited: set[str]) -> Iterator[tuple[str, str]]:
    for node, following in pairwise([*tree.body, None]):
        if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
            text = inspect.cleandoc(following.value.value) if isinstance(following, ast.Expr) else ""
            yield f"{node.target.id}: {ast.unparse(node.annotation)}", text
        elif isinstance(node, ast.FunctionDef) and is_public(node.name) and node.name not in inherited:
            yield signature(node, owner), (ast.get_docstring(node) or "").partition(">>>")[0]


def is_public(name: str) -> bool:
    return name == "__init__" or not name.startswith("_")


def signature(function: ast.FunctionDef, owner: str) -> str:
    returns = ast.unparse(function.returns).strip("'")
    if any("property" in ast.unparse(decorator) for decorator in function.decorator_list):
        return f"{function.name}: {returns}"
    for argument in function.args.args + function.args.kwonlyargs:
        argument.annotation = None
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(function.args))
    return f"{owner}({arguments})" if function.name == "__init__" else f"{function.name}({arguments}) -> {returns}"


def prose(docstring: str) -> str:
    text, prompt, example = docstring.partition(">>>")
    return f"{text.strip()}\n" + (f"\n{textwrap.indent(prompt + example, '    ')}\n" if example else "")


def cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
