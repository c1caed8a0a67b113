"""`nerfdrive train`."""

import copy
from typing import Any

from nerfdrive_plugin.studio.presets import Flags, option_names, read_preset
from nerfdrive_plugin.support.messages import NerfdriveError, say
from nerfdrive_plugin.support.shipped import find_shipped, shipped

USAGE = """usage: nerfdrive train PRESET --data DRIVE [any ns-train flag]

Trains a preset, then writes its report. PRESET is a YAML file or one of: {}.
Flags win over the preset. The dataparser's, such as --cameras and --downscale-factor, may stand anywhere."""


def run(arguments: list[str]) -> None:
    if not arguments or arguments[0].startswith("-") or {"-h", "--help"} & set(arguments):
        say(*USAGE.format(", ".join(shipped("preset"))).splitlines())
        raise SystemExit(0 if {"-h", "--help"} & set(arguments) else 2)
    config = config_from_preset(arguments[0], arguments[1:])

    from nerfstudio.scripts.train import main as ns_train
    from nerfstudio.utils.comms import is_main_process

    from nerfdrive_plugin.commands.report import Command as Report

    ns_train(config)
    if is_main_process() and config.machine.machine_rank == 0:
        Report(config.load_config or config.get_base_dir(), device=config.machine.device_type).run()


def config_from_preset(preset: str, arguments: list[str]) -> Any:
    path = find_shipped(preset, "preset")
    given = _flags_from(arguments)
    if "data" not in given and "load-config" not in given:
        raise NerfdriveError("--data", "no drive is named", f"Run: nerfdrive train {preset} --data DRIVE")

    import tyro

    from nerfdrive_plugin.splat.method import specification as splat
    from nerfdrive_plugin.vanilla.method import specification as vanilla

    methods = {spec.config.method_name: spec.config for spec in (vanilla, splat)}
    method, flags, data_flags = read_preset(path, methods)
    default = copy.deepcopy(methods[method])
    of_data = set(option_names(default.pipeline.datamanager.dataparser)) - {"data"}
    if {"epochs", "max-minutes", "max-num-iterations"} & given.keys():  # Any length given replaces the preset's.
        flags = {name: values for name, values in flags.items() if name not in ("max-minutes", "max-num-iterations")}
    flags |= {name: values for name, values in given.items() if name not in of_data}
    data_flags |= {name: values for name, values in given.items() if name in of_data}
    kind = tyro.conf.SuppressFixed[tyro.conf.FlagConversionOff[type(default)]]  # type: ignore[misc,valid-type]
    words = [*_words(flags), "nerfdrive-data", *_words(data_flags)]
    config = tyro.cli(kind, default=default, args=words, prog=f"nerfdrive train {preset}")
    config.length_in_epochs = "epochs" in given
    return config


def _flags_from(arguments: list[str]) -> Flags:
    flags: Flags = {}
    values = None
    for word in arguments:
        if word.startswith("--"):
            name, *inline = word[2:].split("=", 1)
            values = flags[name.replace("_", "-")] = inline
        elif word == "nerfdrive-data" and values != []:
            values = None
        elif values is None:
            raise NerfdriveError(word, "it belongs to no flag", "Name the drive with --data DRIVE.")
        else:
            values.append(word)
    return flags


def _words(flags: Flags) -> list[str]:
    return [word for name, values in flags.items() for word in (f"--{name}", *values)]
