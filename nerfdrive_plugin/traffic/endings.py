"""How an episode can end, and whose fault a collision is."""

from dataclasses import dataclass

import numpy as np

from nerfdrive_plugin.geometry.footprints import in_frame_of

OFF_ROAD_M = 0.5
"""A corner of the ego may hang so far over the drivable ground's edge, which is known no better."""
MAX_ASIDE_M = 5.5
"""Further from the recorded path, the sensors show mostly what was made up."""
MAX_TURN_RAD = np.radians(50)
"""And so they do when it is turned further from that path."""
ARRIVED_M = 0.3
"""From the end of the recorded path."""
MIN_ROUTE_M = 2.0
"""On a shorter one there is nowhere to arrive."""
UNSETTLED_S = 3.0
"""An ego that is this near to hitting a scenario's actor has not arrived. Else it could outrun a conflict."""
STANDING_M_S = 0.1


@dataclass(frozen=True)
class Collision:
    object: int | None
    """Its id. None is the street itself."""
    kind: str
    speed: float
    """Metres a second of the two against each other."""
    at_fault: bool


def is_at_fault(ego: np.ndarray, speed: float, other: np.ndarray, other_velocity: np.ndarray) -> bool:
    """The ego is not to blame if it stands, or if it is run into from behind."""
    ahead, _ = in_frame_of(ego, other[:2])
    its_speed = other_velocity @ [np.cos(ego[2]), np.sin(ego[2])]
    return bool(speed > STANDING_M_S and not (ahead < -ego[3] / 2 and its_speed > speed))
