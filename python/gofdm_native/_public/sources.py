"""Designs that are not optimised here: baselines, files, and another design's grid under a new waveform."""

import os
import sys
from typing import Any

from numpy.typing import ArrayLike

from .. import _checks
from .._engine.pitfalls import warn_of_pitfalls
from .._engine.scenario import FIELDS, Scenario
from .._files import formats
from .._files.atomic import as_path
from .._files.parsers import Picking
from .._files.reading import Hints, read_any
from .._model import design as model
from .._model.waveform import Waveform, as_waveform
from .._nr import baselines
from .design import Design, publish


def baseline(name: str, scenario: Scenario | None = None) -> Design:
    """A sequence set of 5G NR (3GPP TS 38.211), on a scenario's pilot pattern.

    Args:
        name: "cp-ofdm-zc", "cp-ofdm-gold", "dft-s-ofdm-gold", "dft-s-ofdm-gold-fdss" or "nr-prs". The last is the
            positioning reference signal, in which group d has the sequence identity d on its own pattern. Three
            more keep the groups apart as networks do today: "prs-comb-offsets" puts them on the offsets of a comb,
            "zc-cyclic-shifts" on cyclic shifts of one Zadoff-Chu sequence, and "zc-turns" lets them take turns in time.
        scenario: By default the reference scenario.

    Returns:
        The set. The shaped one has a wider main lobe, so its APSL is measured from there, as its `scenario` records.

    Raises:
        ValueError: If the name is unknown, or "nr-prs" is asked for at a spacing that NR does not have, or the
            scenario has no room for that way to keep its groups apart.

    Examples:
        >>> round(gofdm.baseline("cp-ofdm-zc").metrics.cpsl_db, 1)
        -17.4
    """
    return publish(baselines.baseline(name, scenario))


def transfer(design: Design, waveform: str | Waveform, fdss: str | ArrayLike | None = None) -> Design:
    """The same grid under another waveform and shaping (the paper's Theorem 1): S = (diag(c)·B)⁺·X·A⁺.

    Args:
        design: Any design.
        waveform: A name or a `Waveform`.
        fdss: The new shaping: None, "rrc", or M values.

    Returns:
        A design with the same grid and metrics. Its sequences are the least-norm ones, and in general neither
        unimodular nor discrete.

    Raises:
        ValueError: If the new diag(c)·B or A lacks full rank.

    Examples:
        >>> design = gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2))
        >>> np.allclose(gofdm.transfer(design, "otfs").grid, design.grid)
        True
    """
    return publish(model.transfer(design, waveform, fdss))


def load(path: str | os.PathLike[str]) -> Design:
    """Opens a design that `Design.save` wrote, in this release or in any earlier one.

    Args:
        path: A .npz or .mat file. Use `read` for other files.

    Returns:
        The whole design, with its scenario, settings and history.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is damaged, is not a design, or comes from a later release.

    Examples:
        >>> gofdm.baseline("cp-ofdm-zc", gofdm.Scenario(groups=2)).save("design.npz")
        >>> gofdm.load("design.npz").scenario.groups
        2
    """
    return publish(formats.load(path))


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
        ValueError: If the file is damaged or can be read in several ways. The message names the option that decides,
            as the command spells it: `--fft-size` is `fft_size`.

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
    found = publish(design)
    vars(found)["settings"] = {**design.settings, "read": how}
    return found
