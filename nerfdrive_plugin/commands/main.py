"""The entry point: picks a subcommand and runs it."""

import atexit
import gc
import importlib
import importlib.util
import sys
import warnings
from collections.abc import Sequence

from nerfdrive_plugin.support.messages import NerfdriveError, exit_on_error, say, suggest

SUBCOMMANDS = {
    "inspect": "Is this recording fit to train on?",
    "convert": "Write any recording in aiMotive's layout.",
    "track": "Find what moves in a recording, and write it as boxes.",
    "demo": "Write a small generated drive.",
    "train": "Train a preset, then write its report.",
    "report": "Write a page of a run's loss, pictures and scores.",
    "fidelity": "Does a network see the same in rendered pictures as in real ones?",
    "compare": "Put several runs' pictures side by side.",
    "path": "Write a camera path for ns-render and the viewer.",
    "render": "Render a path or a scenario through the real lenses, or as a new drive.",
    "evaluate": "Let a policy drive through scenes, and score it.",
    "sweep": "Find where, within a scenario's ranges, a policy begins to fail.",
    "replay": "Repeat one episode of an evaluation.",
    "serve": "Serve scenes' sensors to AlpaSim's runtime.",
    "offer": "Offer a Python policy as a driver, to AlpaSim's runtime or to evaluate.",
    "objects": "List a run's moving objects.",
    "export": "Write a scene file, splats, a point cloud, a mesh, a web page or the refined poses.",
    "repair": "Point a moved run at its folder and its drive.",
}


def main(arguments: Sequence[str] | None = None) -> None:
    name, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if name in ("-h", "--help"):
        listed = (f"  {command:10}{summary}" for command, summary in SUBCOMMANDS.items())
        say("usage: nerfdrive COMMAND [--help] ...", "", "Turns a car's recording into a 3D scene.", "", *listed)
        return
    atexit.register(gc.freeze)  # Python would spend a second on freeing torch's modules, just before it ends.
    warnings.filterwarnings("ignore", category=FutureWarning, module=r"(nerfstudio|torch|nerfacc|gsplat)\.")
    with exit_on_error():
        if name not in SUBCOMMANDS:
            raise NerfdriveError(name, "there is no such command", f"{suggest(name, SUBCOMMANDS)}See nerfdrive --help.")
        try:
            module = importlib.import_module(f"nerfdrive_plugin.commands.{name}")
            if name == "train":  # Its flags are ns-train's, so it takes them unparsed.
                module.run(rest)
            else:
                import tyro

                tyro.cli(module.Command, args=rest, prog=f"nerfdrive {name}").run()
        except ModuleNotFoundError as error:
            if importlib.util.find_spec("nerfstudio"):
                raise
            cause = f"it needs {error.name}, which the light install leaves out"
            raise NerfdriveError(f"nerfdrive {name}", cause, "Run it from the full one: pip install .") from None
        except KeyboardInterrupt:
            raise SystemExit(130) from None
