"""One file for each family of formats. A parser extracts the values and their metadata, and `read` interprets them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

from ..stream import Channel, Stream


class Picking(NamedTuple):
    """The user's options that pick the values out of a file."""

    variable: str | None = None
    axes: str | None = None
    sample_type: str | None = None
    channel: Channel | None = None
    channels: int | None = None  # how many channels are interleaved in raw IQ


@dataclass(frozen=True)
class Parsed:
    """The values and the metadata of a file.

    Attributes:
        values: A `Stream` if the format holds only time samples, and otherwise an array.
        axes: The order of axes that this format usually has, such as "MKD".
        how: Tells the user which part of the file was read.
        timed: Whether the file has a time axis for an array.
        bins: The subcarrier numbers of an array that is (D, K, M) or (M, K), as one row or as K.
        fields: The fields of the scenario that the file gives.
        bursts: The first sample and the length of each annotated part of a stream.
        retunes: The sample index and the new frequency of each change of the carrier.
        filter_ratios: Each pilot's receive filter divided by that pilot, in the order of a grid, if the file has them.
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
    filter_ratios: ArrayLike = ()
