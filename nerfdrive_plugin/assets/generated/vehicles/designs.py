"""The measurements of each shape of vehicle, in metres from the ground beneath its middle."""

from dataclasses import dataclass, replace
from typing import Literal

from nerfdrive_plugin.assets.generated.solids import Knots
from nerfdrive_plugin.assets.looks import SHIPPED

MIRROR_REACH_M = 0.04
"""The body is so much narrower than the box on each side, which the mirrors fill."""


@dataclass(frozen=True, eq=False)
class Design:
    size: tuple[float, float, float]
    waist: Knots
    """The height of the boot, the windows' sill and the bonnet, from the body's back to its front."""
    cabin: tuple[float, float]
    """Where it starts and ends on the waist."""
    roof: tuple[float, float]
    windows_from: float
    """The side windows' rear end, on the waist."""
    pillars: tuple[float, ...]
    doors: tuple[float, ...]
    """Their upright gaps, from the back."""
    axles: tuple[float, float]
    wheel_radius: float
    tail: Literal["boot", "hatch", "doors", "tailgate", "engine", "none"]
    tail_lamps: Literal["wide", "slim", "high", "upright", "none"]
    face: Literal["low", "tall", "flat"] = "low"
    clearance: float = 0.17
    roof_height: float | None = None
    """Default: the box's."""
    roof_arch: float = 0.07
    """How far the roof falls towards its ends."""
    tumblehome: float = 0.21
    """How far the cabin's side leans in."""
    roundness: float = 1.0
    """Scales the curves of the body's ends. A car has 1, and a box has 0."""
    window_top: float = 0.085
    """Below the roof."""
    has_rear_window: bool = True
    has_cladding: bool = False
    """Black plastic on the arches, the sills and the bumpers."""
    has_rails: bool = False
    load: Literal["bed", "box"] | None = None

    @property
    def is_a_car(self) -> bool:
        return self.tail in ("boot", "hatch")

    @property
    def trim(self) -> str:
        """The material of its arches and sills."""
        return "plastic" if self.has_cladding else "paint"

    @property
    def half_width(self) -> float:
        return self.size[1] / 2 - MIRROR_REACH_M

    @property
    def back(self) -> float:
        return self.waist[0][0]

    @property
    def front(self) -> float:
        return self.waist[-1][0]

    @property
    def top(self) -> float:
        return self.roof_height or self.size[2]

    @property
    def tyre_width(self) -> float:
        return 0.68 * self.wheel_radius


_VAN = Design(
    SHIPPED["van"].size, waist=((-2.59, 1.27), (1.2, 1.25), (1.85, 1.24), (2.59, 1.02)),
    cabin=(-2.55, 1.98), roof=(-2.47, 0.92), windows_from=0.55, pillars=(), doors=(-0.75, 0.45, 1.5),
    axles=(-1.55, 1.7), wheel_radius=0.345, tail="doors", tail_lamps="upright", face="tall", clearance=0.24,
    roof_arch=0.04, tumblehome=0.13, roundness=0.6, window_top=0.27, has_rear_window=False, has_cladding=True,
)  # fmt: skip
DESIGNS = {
    "hatchback": Design(
        SHIPPED["hatchback"].size, waist=((-2.04, 1.02), (-1.2, 1.02), (0.9, 0.96), (1.55, 0.89), (2.04, 0.76)),
        cabin=(-1.98, 1.3), roof=(-1.52, 0.2), windows_from=-1.42, pillars=(-0.28,), doors=(-1.15, -0.25, 0.85),
        axles=(-1.33, 1.23), wheel_radius=0.31, tail="hatch", tail_lamps="high",
    ),
    "saloon": Design(
        SHIPPED["saloon"].size, waist=((-2.32, 1.03), (-1.6, 1.04), (0.8, 0.97), (1.7, 0.89), (2.32, 0.75)),
        cabin=(-1.95, 1.25), roof=(-0.98, 0.15), windows_from=-1.45, pillars=(-0.27, -1.05), doors=(-1.2, -0.22, 0.9),
        axles=(-1.33, 1.44), wheel_radius=0.325, tail="boot", tail_lamps="wide", roof_arch=0.06,
    ),
    "estate": Design(
        SHIPPED["estate"].size, waist=((-2.34, 1.02), (-1.5, 1.02), (0.8, 0.97), (1.7, 0.89), (2.34, 0.76)),
        cabin=(-2.28, 1.28), roof=(-1.85, 0.2), windows_from=-1.98, pillars=(-0.22, -1.15), doors=(-1.18, -0.2, 0.9),
        axles=(-1.3, 1.45), wheel_radius=0.325, tail="hatch", tail_lamps="slim", roof_height=1.47, has_rails=True,
    ),
    "suv": Design(
        SHIPPED["suv"].size, waist=((-2.29, 1.2), (-1.4, 1.19), (0.8, 1.12), (1.7, 1.07), (2.29, 0.97)),
        cabin=(-2.23, 1.25), roof=(-1.85, 0.28), windows_from=-1.85, pillars=(-0.22, -1.12), doors=(-1.15, -0.2, 0.88),
        axles=(-1.35, 1.38), wheel_radius=0.365, tail="hatch", tail_lamps="wide", face="tall", clearance=0.24,
        roof_height=1.67, roof_arch=0.05, roundness=0.9, has_cladding=True, has_rails=True,
    ),
    "pickup": Design(
        SHIPPED["pickup"].size, waist=((-2.64, 1.3), (-0.9, 1.28), (1.2, 1.24), (2.1, 1.2), (2.64, 1.1)),
        cabin=(-1.0, 1.55), roof=(-0.85, 0.68), windows_from=-0.72, pillars=(0.1,), doors=(-0.8, 0.1, 1.2),
        axles=(-1.45, 1.72), wheel_radius=0.39, tail="tailgate", tail_lamps="upright", face="tall", clearance=0.34,
        roof_arch=0.03, tumblehome=0.18, roundness=0.6, has_cladding=True, load="bed",
    ),
    "van": _VAN,
    "minibus": replace(_VAN, windows_from=-2.3, pillars=(-0.8, 0.47), has_rear_window=True),
    "truck": Design(
        SHIPPED["truck"].size, waist=((1.95, 1.66), (3.0, 1.62), (3.74, 1.58)),
        cabin=(1.97, 3.7), roof=(2.0, 3.42), windows_from=2.5, pillars=(), doors=(2.42, 3.42),
        axles=(-1.75, 2.65), wheel_radius=0.44, tail="none", tail_lamps="none", face="flat", clearance=0.38,
        roof_height=2.6, roof_arch=0.02, tumblehome=0.08, roundness=0.35, window_top=0.24, has_rear_window=False,
        has_cladding=True, load="box",
    ),
    "bus": Design(
        SHIPPED["bus"].size, waist=((-5.99, 1.4), (3.5, 1.36), (5.99, 1.2)),
        cabin=(-5.97, 5.97), roof=(-5.9, 5.75), windows_from=-5.5, pillars=(-4.2, -2.8, -1.4, 0.0, 1.4, 2.8, 4.3),
        doors=(-4.6, -1.4, 0.0, 1.4, 4.3), axles=(-2.7, 3.3), wheel_radius=0.48, tail="engine", tail_lamps="upright",
        face="flat", clearance=0.3, roof_arch=0.01, tumblehome=0.04, roundness=0.35, window_top=0.5,
    ),
}  # fmt: skip
