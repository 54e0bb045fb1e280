"""A design used as a radar: its coverage, the receiver, a scene simulator and an audit."""

from ._audit import audit
from ._coverage import coverage
from ._locate import locate
from ._maps import detect, range_velocity_map
from ._radio import Amplifier, Radio
from ._receive import calibrate, receive, receive_grid
from ._scene import Interferer, MapTarget, Scene, Target, simulate

__all__ = [
    "Amplifier",
    "Interferer",
    "MapTarget",
    "Radio",
    "Scene",
    "Target",
    "audit",
    "calibrate",
    "coverage",
    "detect",
    "locate",
    "range_velocity_map",
    "receive",
    "receive_grid",
    "simulate",
]
