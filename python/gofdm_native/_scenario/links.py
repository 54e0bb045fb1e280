"""How one group's signal arrives at a receiver."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from .. import _checks, _core

Range = float | tuple[float, float]
CLOCK_ERROR = 0.25e-6  # seconds between two sites that are both synchronised by GNSS
CARRIER_SHARE = 0.05e-6  # the relative frequency error that TS 38.104 allows a base station
MOST_LINKED_GROUPS = 10_000  # assigning their comb offsets needs a table of all pairs
_MOST_PAIRED_GROUPS = 1500  # when every pair has a link
_BYTES_PER_LINK = 2000  # for the Python objects and the core's copy


def require_all_pairs(groups: int) -> None:
    """Raises if there are too many groups to build a link for every pair."""
    if groups > _MOST_PAIRED_GROUPS:
        raise ValueError(
            f"at most {_MOST_PAIRED_GROUPS} groups can all have links to each other, not {groups}; design the "
            f"network in parts, with existing"
        )
    _core.require_memory(_BYTES_PER_LINK * float(groups) ** 2, f"the links of {groups} groups")


def checked_range(name: str, value: Any, ends: str) -> tuple[float, float]:
    """One number or two, as the two ends of a range."""
    listed = isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0
    values = [_checks.number(name, each) for each in (value if listed else [value])]
    if len(values) not in (1, 2):
        raise ValueError(f"{name} must be one number or ({ends}), not {_checks.brief(value)}")
    if values[0] > values[-1]:
        raise ValueError(f"{name} is reversed, from {values[0]:g} to {values[-1]:g}; give ({ends})")
    return values[0], values[-1]


@dataclass(frozen=True, init=False)
class Link:
    """How one group's signal arrives at a receiver. With links, a scenario's levels are for asynchronous arrival.

    A link's level is `gain_db` plus the highest cell of the receiver's range-Doppler map, over every delay and shift
    in the link's ranges. The links from a group to itself are its echoes, which set the APSL. All others set the CPSL.

    Attributes:
        transmitter: The group that sends, counted from 0. Existing groups are numbered after the new ones.
        receiver: The group whose receiver the signal reaches.
        delay: (earliest, latest), in seconds after the receiver's own symbols. Negative is early. One number is both.
        shift: (lowest, highest), in hertz: the carrier offset and the Doppler shift together. One number is both.
        gain_db: Added to the link's level.

    Raises:
        ValueError: If a range is reversed or a group is negative.

    Examples:
        >>> link = gofdm.Link(0, 1, delay=(-0.25e-6, 1.4e-6), shift=2.8e3)
        >>> link.shift
        (2800.0, 2800.0)
    """

    transmitter: int
    receiver: int
    delay: tuple[float, float]
    shift: tuple[float, float]
    gain_db: float

    def __init__(
        self, transmitter: int, receiver: int, delay: Range = 0.0, shift: Range = 0.0, gain_db: float = 0.0
    ) -> None:
        of = f"of the link from group {transmitter} to group {receiver}"
        vars(self).update(
            transmitter=_checks.integer(f"the transmitter {of}", transmitter, 0),
            receiver=_checks.integer(f"the receiver {of}", receiver, 0),
            delay=checked_range(f"the delay {of}", delay, "earliest, latest"),
            shift=checked_range(f"the shift {of}", shift, "lowest, highest"),
            gain_db=_checks.number(f"the gain_db {of}", gain_db),
        )


LINK_FIELDS = tuple(field.name for field in fields(Link))


def is_echo(link: Link) -> bool:
    return link.transmitter == link.receiver


def native_link(link: Link) -> _core.Link:
    return _core.Link(link.transmitter, link.receiver, *link.delay, *link.shift, link.gain_db)


def _checked_link(name: str, value: Any) -> Link:
    if isinstance(value, Link):
        return value
    try:
        if isinstance(value, Mapping):
            _checks.known_keys("field", value, LINK_FIELDS)
            return Link(**value)
        if isinstance(value, tuple | list) and 2 <= len(value) <= len(LINK_FIELDS):
            return Link(*value)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None
    raise TypeError(f"{name} must be a gofdm.Link, not {_checks.brief(value)}")


def checked_links(values: object) -> tuple[Link, ...]:
    """Also accepts a link as a mapping or a list of its fields, which is how files store it."""
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise TypeError(f"links must be a list of gofdm.Link, not {_checks.brief(values)}")
    return tuple(_checked_link(f"links[{number}]", value) for number, value in enumerate(values))
