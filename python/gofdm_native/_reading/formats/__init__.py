"""One parser for each family of formats. A parser finds an array and what the file says of it, and decides nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..stream import Channel, Stream


class Picking(NamedTuple):
    """What the user said of where the values are in a file."""

    variable: str | None = None
    axes: str | None = None
    sample_type: str | None = None
    channel: Channel | None = None
    channels: int | None = None  # that are interleaved in raw IQ


@dataclass(frozen=True)
class Parsed:
    """The values of a file.

    Attributes:
        values: A `Stream` if the format holds only time samples, and otherwise an array.
        axes: The order that this format usually has, such as "MKD".
        how: Says to the user which part of the file this is.
        timed: Whether the file has a time axis for an array.
        bins: The subcarrier numbers of an array that is (D, K, M) or (M, K), as one row or as K.
        fields: Of the scenario, as far as the file gives them.
        bursts: The first sample and the length of each part of a stream that the file marks.
        retunes: The first sample and the frequency of each later capture that is tuned elsewhere than the one before.
    """

    values: NDArray[Any] | Stream
    how: str
    axes: str = "M"
    sample_rate: float | None = None
    carrier_frequency: float | None = None
    timed: bool = False
    bins: NDArray[Any] | None = None
    holds_sequences: bool = False
    fields: Mapping[str, Any] = field(default_factory=dict)
    framing: str | None = None
    bursts: tuple[tuple[int, int], ...] = ()
    retunes: tuple[tuple[int, float], ...] = ()
