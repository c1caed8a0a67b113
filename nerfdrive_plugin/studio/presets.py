"""Presets: short YAML files that stand for `ns-train` flags."""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import yaml

from nerfdrive_plugin.support.messages import NerfdriveError, suggest

Flags = dict[str, list[str]]
"""Values by flag, without the leading dashes."""
PREFIXES = {"training": "", "model": "pipeline.model.", "data": ""}
"""A preset's sections, and what their keys' flags start with."""


def read_preset(path: Path, methods: dict[str, Any]) -> tuple[str, Flags, Flags]:
    """The method's name, its flags, and the dataparser's. `methods` holds each method's default config."""
    try:
        preset = yaml.safe_load(path.read_bytes())
    except yaml.YAMLError as error:
        cause = f"it is not valid YAML ({' '.join(str(error).split())})"
        raise NerfdriveError(path, cause, "Mend it, and save it as UTF-8.") from None
    if not isinstance(preset, dict):
        raise NerfdriveError(path, "it holds no keys", "Start it with `method: nerfdrive-vanilla`.")
    for key in preset:
        _known(path, str(key), ["method", *PREFIXES], "")
    method = _known(path, str(preset.get("method")), list(methods), "method: ")
    config = methods[method]
    targets = {"training": config, "model": config.pipeline.model, "data": config.pipeline.datamanager.dataparser}
    flags = {name: _flags(path, preset.get(name) or {}, targets[name], name, PREFIXES[name]) for name in PREFIXES}
    return method, flags["training"] | flags["model"], flags["data"]


def option_names(config: Any) -> list[str]:
    names = [field.name for field in fields(config)] if is_dataclass(config) else list(config)
    return [name.replace("_", "-") for name in names if not name.startswith("_")]


def _flags(path: Path, section: Any, config: Any, where: str, prefix: str) -> Flags:
    if not isinstance(section, dict):
        raise NerfdriveError(path, f"{where} must hold keys and values", "Indent them beneath it.")
    flags: Flags = {}
    for key, value in section.items():
        name = _known(path, str(key).replace("_", "-"), option_names(config), f"{where}.")
        default = config[key] if isinstance(config, dict) else getattr(config, name.replace("-", "_"))
        if is_dataclass(default) or isinstance(default, dict):
            flags |= _flags(path, value, default, f"{where}.{name}", f"{prefix}{name}.")
        else:
            flags[prefix + name] = [str(item) for item in (value if isinstance(value, list) else [value])]
    return flags


def _known(path: Path, word: str, known: list[str], where: str) -> str:
    if word not in known:
        remedy = suggest(word, known).strip() or f"Choose among: {', '.join(known)}."
        raise NerfdriveError(path, f"{where}{word} is not known", remedy)
    return word
