"""The figures of a grid."""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass

from .._tables import ShownAsTable, Table


@dataclass(frozen=True, repr=False)
class Metrics(ShownAsTable):
    """The figures of a grid, in dB except for the width. A level with no cell to count is −inf.

    Attributes:
        apsl_db: 20·log10 of the highest |AF[p,p]| of any group, outside the main lobe and within the zone. With
            links, the highest level of any group's echoes.
        cpsl_db: 20·log10 of the highest |AF[p,q]| of any two groups, within the zone. With links, the highest level of
            any link between two groups.
        papr_db: The largest ratio of a symbol's peak power to its own mean power.
        frame_papr_db: The same over a group's K symbols, which is what an amplifier sees.
        mainlobe_width: W1 = b·M/N for the widest group, where b is the delay of the first null in samples. On
            contiguous subcarriers it is in range cells. On a comb, multiply it by span/M for range cells.
        window_loss_db: The SNR that the receiver's windows lose against the matched filter,
            10·log10(Σ|X|²·Σw²|X|²/(Σw|X|²)²), for the worst group. It is 0 without windows.
        aclr_db: The adjacent-channel leakage ratio of the worst group, before any filter: the power in the band over
            that in the worse adjacent band, which is as wide and starts a tenth of that width away. On a
            pattern from `for_nr` it is one NR channel away, and each symbol has the prefix that NR gives it.
        auto_isl_db: The integrated sidelobe level: 10·log10 of the mean of |AF|² over the cells that count toward the
            APSL. It is NaN with links.
        cross_isl_db: The same over those that count toward the CPSL.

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
    auto_isl_db: float = math.nan
    cross_isl_db: float = math.nan

    def _table(self) -> Table:
        header, rows, *_ = metrics_table({"": self})
        return Table(header[1:], [rows[0][1:]])


def metrics_table(rows: Mapping[str, Metrics]) -> Table:
    """A row for each name. The window's loss has a column only if some row has a window."""
    columns = [0, 1, 2, 3, 4, *[5] * any(metrics.window_loss_db for metrics in rows.values()), 6]
    header = ["APSL dB", "CPSL dB", "PAPR dB", "frame PAPR dB", "main lobe", "window loss dB", "ACLR dB"]
    return Table(
        ["", *(header[i] for i in columns)], [[name, *(astuple(m)[i] for i in columns)] for name, m in rows.items()]
    )
