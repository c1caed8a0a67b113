"""What a checkout offers to programs: every public member with its parameters, and every command's flags.

    PYTHONPATH=CHECKOUT python tests/stored/surface.py > tests/stored/surfaces/COMMIT.json

writes that of a release. Never write one anew.
"""

import dataclasses
import importlib
import importlib.util
import inspect
import json
from pathlib import Path

SCENE = Path(__file__).parent / "scene-v1" / "street.nerfdrive"


def parameters_of(function):
    """In their order. One with a default ends in `=`, and one that only a keyword gives begins with `*`."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return [
        ("*" if p.kind is p.KEYWORD_ONLY else "") + p.name + ("" if p.default is p.empty else "=") for p in parameters
    ]


def members_of(label, thing):
    """Of a class or an instance: the parameters of each method, and None for anything else."""
    kind = thing if isinstance(thing, type) else type(thing)
    names = set(dir(thing)) | {field.name for field in dataclasses.fields(kind)} if _is_data(kind) else set(dir(thing))
    found = {}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        found[f"{label}.{name}"] = parameters_of(member) if is_method else None
    return found


def _is_data(kind):
    return dataclasses.is_dataclass(kind)


def python_surface():
    package = importlib.import_module("nerfdrive_plugin")
    found = {}
    for name in getattr(package, "__all__", ()):
        kind = getattr(package, name)
        found |= {name: parameters_of(kind.__init__)} | members_of(name, kind)
    if "Simulator" in found:
        sim = package.Simulator.open(SCENE)
        pose = sim.recorded_pose(0.0)
        found |= members_of("Simulator", sim) | members_of("picture", sim.camera(sim.cameras[0], pose, 0.0))
        found |= members_of("sweep", sim.lidar(pose, 0.0)) | members_of("box", sim.boxes(pose, 0.0)[0])
    if importlib.util.find_spec("nerfdrive_plugin.env"):
        env = importlib.import_module("nerfdrive_plugin.env").DriveEnv(SCENE, cameras=())
        observation, info = env.reset(seed=0)
        found |= {"DriveEnv": parameters_of(type(env).__init__)} | members_of("DriveEnv", env)
        found |= {f"observation[{key}]": None for key in observation} | {f"info[{key}]": None for key in info}
    return found


def flags_of(label, options):
    found = {}
    for field in dataclasses.fields(options):
        if not field.name.startswith("_"):
            found[f"{label}{field.name}"] = None
            if _is_data(type(inner := getattr(options, field.name, None))):
                found |= flags_of(f"{label}{field.name}.", inner)
    return found


def command_surface():
    found = {}
    for name in importlib.import_module("nerfdrive_plugin.commands.main").SUBCOMMANDS:
        found[f"nerfdrive {name}"] = None
        if command := getattr(importlib.import_module(f"nerfdrive_plugin.commands.{name}"), "Command", None):
            found |= flags_of(f"nerfdrive {name} --", command)
    for method in ("vanilla", "splat"):
        config = importlib.import_module(f"nerfdrive_plugin.{method}.method").specification.config
        found |= flags_of(f"ns-train nerfdrive-{method} --", config)
    return found


def surface():
    return python_surface() | command_surface()


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items()) + "\n}")
