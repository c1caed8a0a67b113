"""The shipped actors' names and sizes, and what may vary in how each looks. No torch, since scenarios read it."""

import re
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from nerfdrive_plugin.assets.mesh import GAMMA, Colour

CLOTHES = ("jacket", "t-shirt", "coat", "shorts", "jumper")
VARIANTS = 1000
COLOURS = {
    "white": "#e4e4e1",
    "silver": "#a9acb0",
    "grey": "#62666b",
    "black": "#1a1b1e",
    "blue": "#2c4f8c",
    "navy": "#1f2a45",
    "red": "#9c1c20",
    "green": "#33523f",
    "beige": "#b3a58a",
    "brown": "#55402f",
    "yellow": "#dcb426",
    "orange": "#cc5f1e",
}
"""In sRGB."""
CAR_PAINTS = {"white": 5, "silver": 4, "grey": 4, "black": 4, "blue": 2, "navy": 2, "red": 2, "green": 1, "beige": 1}
"""With how often the seed draws each."""
FLEET_PAINTS = {"white": 10, "silver": 3, "grey": 1, "blue": 2, "red": 2, "yellow": 1, "orange": 1}
DYES = dict.fromkeys(COLOURS, 1) | {"black": 3, "navy": 3, "grey": 2, "white": 2}


@dataclass(frozen=True)
class Look:
    shape: str
    colour: str
    """Of the paint, or of a person's top: one of `COLOURS`, or #rrggbb."""
    clothes: str | None = None
    variant: int = 0
    """Chooses the rest: rims, plate and dirt, or skin, hair, trousers and bag."""

    def as_keys(self) -> dict[str, Any]:
        """As a scenario gives them."""
        return {key: value for key, value in asdict(self).items() if value is not None}


@dataclass(frozen=True, eq=False)
class Shipped:
    kind: str
    size: tuple[float, float, float]
    """In metres, whatever its look. So a look changes no collision."""
    shapes: tuple[str, ...]
    colours: dict[str, int]
    usual_colour: str
    clothes: tuple[str, ...] = ()

    @property
    def usual_look(self) -> Look:
        """Where there is no seed."""
        return Look(self.shapes[0], self.usual_colour, self.clothes[0] if self.clothes else None)

    def drawn_look(self, random: np.random.Generator) -> Look:
        weights = np.array(list(self.colours.values()))
        return Look(
            shape=str(random.choice(self.shapes)),
            colour=str(random.choice(list(self.colours), p=weights / weights.sum())),
            clothes=str(random.choice(self.clothes)) if self.clothes else None,
            variant=int(random.integers(VARIANTS)),
        )


SHIPPED = {
    "car": Shipped("CAR", (4.3, 1.8, 1.48), ("saloon", "hatchback", "estate", "suv"), CAR_PAINTS, "blue"),
    "hatchback": Shipped("CAR", (4.1, 1.82, 1.47), ("hatchback",), CAR_PAINTS, "red"),
    "saloon": Shipped("CAR", (4.66, 1.88, 1.45), ("saloon",), CAR_PAINTS, "silver"),
    "estate": Shipped("CAR", (4.7, 1.88, 1.5), ("estate",), CAR_PAINTS, "grey"),
    "suv": Shipped("CAR", (4.6, 1.94, 1.7), ("suv",), CAR_PAINTS, "white"),
    "pickup": Shipped("TRUCK", (5.3, 1.96, 1.82), ("pickup",), CAR_PAINTS, "grey"),
    "van": Shipped("VAN", (5.2, 2.0, 2.15), ("van", "minibus"), FLEET_PAINTS, "white"),
    "truck": Shipped("TRUCK", (7.5, 2.45, 3.2), ("truck",), FLEET_PAINTS, "yellow"),
    "bus": Shipped("BUS", (12.0, 2.6, 3.05), ("bus",), FLEET_PAINTS, "red"),
    "cyclist": Shipped("RIDER", (1.8, 0.62, 1.75), ("man", "woman"), DYES, "red", ("jacket", "t-shirt", "shorts")),
    "pedestrian": Shipped("PEDESTRIAN", (0.85, 0.6, 1.75), ("man", "woman"), DYES, "red", CLOTHES),
    "child": Shipped("PEDESTRIAN", (0.6, 0.42, 1.2), ("boy", "girl"), DYES, "yellow", CLOTHES),
}


def is_colour(text: str) -> bool:
    return text in COLOURS or re.fullmatch("#[0-9a-f]{6}", text) is not None


def linear(colour: str) -> Colour:
    """Of a name or #rrggbb."""
    encoded = np.frombuffer(bytes.fromhex(COLOURS.get(colour, colour)[1:]), np.uint8) / 255
    red, green, blue = (encoded**GAMMA).tolist()
    return red, green, blue
