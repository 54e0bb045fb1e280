"""`read`: anyone's file as a design."""

import os
import sys
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .._design.design import Design
from .._files.atomic import as_path
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import FIELDS
from .._signal.waveform import Waveform, as_waveform
from .parsers import Picking
from .reading import Hints, read_any


def read(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    axes: str | None = None,
    sample_type: str | None = None,
    channel: int | None = None,
    waveform: str | Waveform | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    fdss: str | ArrayLike | None = None,
    quiet: bool = False,
    **fields: Any,
) -> Design:
    """Reads anyone's grid, sequences or time samples as a design, as the command `gofdm evaluate` does.

    It prints to standard error how the file was read and what was assumed.

    Args:
        path: A saved design, or a .npy, .npz, .mat, table, WAV, SigMF or raw IQ file.
        variable: The array to take from a file that holds several.
        axes: The order of a grid's axes, such as "MKD" or "DM". By default DKM for NumPy, and otherwise MKD.
        sample_type: Reads the file as raw IQ of this type, whatever its extension: "cf32", "ci16", "cu8" and so on.
        channel: Of a recording that has several, counted from 0.
        waveform: Takes the values as sequences for this waveform, and not as a grid.
        alpha: That waveform's FTN factor in frequency.
        beta: That waveform's FTN factor in time.
        fdss: Shapes those sequences: "rrc", or M values.
        quiet: Whether to leave out the line on standard error.
        **fields: Fields of the `Scenario`. The sizes come from the file. Time samples need `fft_size` and
            `cyclic_prefix`, unless the file's metadata has them.

    Returns:
        The design, whose `settings["read"]` is the same line.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is damaged or can be read in several ways. The message names the option that decides.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=1, cyclic_prefix=144))
        >>> np.save("capture.npy", np.pad(design.samples()[0], 500))
        >>> gofdm.read("capture.npy", fft_size=2048, cyclic_prefix=144, quiet=True).grid.shape
        (1, 4, 204)
    """
    _checks.known_keys("option", fields, FIELDS)
    shape: dict[str, Any] = {name: value for name, value in (("alpha", alpha), ("beta", beta)) if value is not None}
    if shape and isinstance(waveform, Waveform):
        raise ValueError("alpha and beta apply only to a waveform that is given by its name")
    spread = Waveform(str(waveform or "cp-ofdm"), **shape) if shape else waveform and as_waveform(waveform)
    hints = Hints(fields, Picking(variable, axes, sample_type, channel), spread or None, fdss)
    design, how = read_any(as_path("path", path), hints)
    if not quiet:
        print(how, file=sys.stderr)
    warn_of_pitfalls(design.scenario)
    return replace(design, settings={**design.settings, "read": how})
