"""What a design does for a radar: the receiver, a scene simulator, and an audit between the grid's points."""

from ._audit import audit
from ._detection import detect
from ._maps import range_velocity_map
from ._receive import receive
from ._scene import Amplifier, Interferer, Scene, Target, simulate

__all__ = ["Amplifier", "Interferer", "Scene", "Target", "audit", "detect", "range_velocity_map", "receive", "simulate"]
