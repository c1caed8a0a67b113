"""How a scenario's shipped actors look: as the seed draws them, but for what their keys fix."""

import copy
import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from nerfdrive_plugin.assets.looks import COLOURS, SHIPPED, VARIANTS, Look, is_colour
from nerfdrive_plugin.support.messages import suggest
from nerfdrive_plugin.traffic.cast import Cast, Model
from nerfdrive_plugin.traffic.scenario.entries import Entry

LOOK_KEYS = ("shape", "colour", "clothes", "variant")


class Looks:
    def __init__(self, random: np.random.Generator) -> None:
        """It takes no number from `random`, so speeds and places are the same whatever the looks."""
        self._random = np.random.default_rng(copy.deepcopy(random).integers(2**63))
        self._fixed: dict[str, dict[str, Any]] = {}

    def read(self, name: str, given: dict[str, Entry]) -> None:
        """The keys of the actor with that id."""
        keys = {key: given[key] for key in LOOK_KEYS if key in given}
        if keys and ("model" not in given or given["model"].text() not in SHIPPED):
            remedy = f"Leave it out, or give as the model one of: {', '.join(SHIPPED)}."
            raise next(iter(keys.values())).fault("goes only with a shipped model", remedy)
        self._fixed[name] = {key: _value(entry, given["model"].text()) for key, entry in keys.items()}

    def give_to(self, cast: Cast) -> None:
        for name, actor in cast.actors.items():
            model = actor.asset
            if isinstance(model, Model) and model.name in SHIPPED and model.look is None:
                look = replace(SHIPPED[model.name].drawn_look(self._random), **self._fixed.get(name, {}))
                if actor.role == "background":
                    look = replace(look, variant=_variant_for(look))
                cast.actors[name] = replace(actor, asset=replace(model, look=look))


def looks_of(cast: Cast) -> list[dict[str, Any]]:
    """Of each shipped actor, the keys with which a scenario gets it again."""
    models = ((actor.track.id, actor.asset) for actor in cast if isinstance(actor.asset, Model))
    return [{"id": name, "model": model.name, **model.look.as_keys()} for name, model in models if model.look]


def _variant_for(look: Look) -> int:
    """One for each shape and colour. Each new look takes a moment to make, and this way episodes share them."""
    return zlib.crc32(f"{look.shape} {look.colour}".encode()) % VARIANTS


def _value(entry: Entry, model: str) -> str | int:
    if entry.name == "colour":
        return _colour(entry)
    if entry.name == "variant":
        if not (entry.text().isdecimal() and len(entry.text()) < 9 and int(entry.text()) < VARIANTS):
            raise entry.fault(f"is {entry.text()!r}", f"Give a whole number from 0 to {VARIANTS - 1}.")
        return int(entry.text())
    choices = SHIPPED[model].shapes if entry.name == "shape" else SHIPPED[model].clothes
    if not choices:
        raise entry.fault("goes only with a person", "Leave it out.")
    if (text := entry.text().lower()) not in choices:
        raise entry.fault(f"is {entry.text()!r}", f"{suggest(text, choices)}For {model}, give: {', '.join(choices)}.")
    return text


def _colour(entry: Entry) -> str:
    remedy = f'Give "#rrggbb" in quotes, or one of: {", ".join(COLOURS)}.'
    if entry.node.value == "":
        raise entry.fault("is empty, since # starts a comment", remedy)
    if not is_colour(text := entry.text().lower()):
        raise entry.fault(f"is {entry.text()!r}", suggest(text, COLOURS) + remedy)
    return text
