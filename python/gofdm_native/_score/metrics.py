"""The records that hold a design's results: its metrics, its links' levels and its history."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._tables import ShownAsTable, Table

# One record of `Design.history`.
HISTORY = np.dtype([("step", "<i8"), ("loss", "<f8"), ("apsl_db", "<f8"), ("cpsl_db", "<f8"), ("papr_db", "<f8")])


@dataclass(frozen=True, repr=False)
class Metrics(ShownAsTable):
    """The metrics of a grid, in dB except for the widths. A level with no cell to count is −inf.

    Attributes:
        apsl_db: 20·log10 of the highest |AF[p,p]| of any group, outside the main lobe and within the zone. With
            links, the highest level of any group's echoes.
        cpsl_db: 20·log10 of the highest |AF[p,q]| of any two groups, within the zone. With links, the highest level of
            any link between two groups.
        papr_db: The largest ratio of a symbol's peak power to its own mean power.
        frame_papr_db: The same over a group's K symbols, which is what an amplifier sees.
        mainlobe_width: W1 = b·M/N for the widest group, where b is the delay of the first null in samples. On
            contiguous subcarriers it is in range cells.
        window_loss_db: The SNR that the receiver's windows and its filter H lose against the matched filter,
            10·log10(Σ|X|²·Σw²|H|²/(Σw|X|²)²), for the worst group. It is 0 without either.
        aclr_db: The adjacent-channel leakage ratio of the worst group, before any filter: the power in the band over
            that in the worse adjacent band, which is as wide and starts a tenth of that width away. On a
            pattern from `for_nr` it is one NR channel away, and each symbol has the prefix that NR gives it.
        auto_isl_db: The integrated sidelobe level: 10·log10 of the mean of |AF|² over the cells that count toward the
            APSL. It is NaN with links.
        cross_isl_db: The same over those that count toward the CPSL.
        mainlobe_cells: The same width in range cells on any pattern, b·span/N. Tables show this one.
        rms_bandwidth: In hertz: the standard deviation of the pilots' frequencies, weighted by their power, for the
            narrowest group. The Cramér-Rao bound on a delay's standard deviation is 1/(2π·rms_bandwidth·√(2·SNR)).

    Examples:
        >>> scenario = gofdm.Scenario(groups=2, range_window="hamming")
        >>> round(gofdm.baseline("cp-ofdm-zc", scenario).metrics.window_loss_db, 2)
        1.36
    """

    apsl_db: float
    cpsl_db: float
    papr_db: float
    frame_papr_db: float
    mainlobe_width: float
    window_loss_db: float = 0.0
    aclr_db: float = math.nan
    auto_isl_db: float = field(default=math.nan, compare=False)
    cross_isl_db: float = field(default=math.nan, compare=False)
    mainlobe_cells: float = field(default=math.nan, compare=False)
    rms_bandwidth: float = field(default=math.nan, compare=False)

    def __post_init__(self) -> None:
        if math.isnan(self.mainlobe_cells):
            object.__setattr__(self, "mainlobe_cells", self.mainlobe_width)

    def _table(self) -> Table:
        header, rows, *_ = metrics_table({"": self})
        return Table(header[1:], [rows[0][1:]])


def metrics_table(rows: Mapping[str, Metrics]) -> Table:
    """A row for each name. The window's loss has a column only if some row has a window."""
    columns = {"APSL dB": "apsl_db", "CPSL dB": "cpsl_db", "PAPR dB": "papr_db", "frame PAPR dB": "frame_papr_db"}
    columns["main lobe"] = "mainlobe_cells"
    columns |= {"window loss dB": "window_loss_db"} if any(each.window_loss_db for each in rows.values()) else {}
    columns["ACLR dB"] = "aclr_db"
    return Table(["", *columns], [[name, *(getattr(m, key) for key in columns.values())] for name, m in rows.items()])


class LinkLevel(NamedTuple):
    """A link's highest level, and the delay and shift at which it occurs.

    Attributes:
        transmitter: The group that sends.
        receiver: The group that receives.
        delay: Of the arrival, in seconds.
        shift: Of the arrival, in hertz.
        level_db: The highest cell of the receiver's map, with the link's gain.
    """

    transmitter: int
    receiver: int
    delay: float
    shift: float
    level_db: float


class LinkLevels(ShownAsTable, list[LinkLevel]):
    """A list that shows itself as a table."""

    names: Sequence[str] = ()

    def _table(self) -> Table:
        def name(group: int) -> object:
            return self.names[group] if group < len(self.names) else group

        rows = [
            [name(each.transmitter), name(each.receiver), each.delay * 1e6, round(each.shift), each.level_db]
            for each in self
        ]
        return Table(["from", "to", "delay µs", "shift Hz", "level dB"], rows)
