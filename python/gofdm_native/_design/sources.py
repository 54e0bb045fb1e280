"""Designs that are not optimised here: baselines, files, and another design's grid under a new waveform."""

import os

from numpy.typing import ArrayLike

from .. import _checks
from .._files import formats
from .._scenario.existing import check_groups
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import Scenario, or_reference
from .._signal import nr_sequences as nr
from .._signal.baselines import known_baseline
from .._signal.shaping import fixed_shaping, shaping_deficiency
from .._signal.waveform import Waveform, as_waveform, spreading
from .design import Design, from_sequences, make_baseline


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
    known_baseline(name)
    scenario = or_reference(scenario)
    check_groups(scenario)
    design = make_baseline(name, scenario)
    warn_of_pitfalls(scenario)
    if name == "cp-ofdm-zc" and scenario.groups > nr.ZC_GROUPS:
        _checks.warn(
            f"NR has only {nr.ZC_GROUPS} Zadoff-Chu groups, and groups={scenario.groups}. The next 30 use the second "
            "base sequence (v = 1, from 72 subcarriers up); after that groups repeat, and the CPSL is 0 dB"
        )
    return design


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
    _checks.instance("design", design, Design)
    target, shaping = as_waveform(waveform), fixed_shaping(fdss, design.scenario)
    maps = spreading(target, design.scenario)
    if reason := maps.deficiency() or shaping_deficiency(shaping):
        raise ValueError(f"cannot transfer to {target!r}: {reason}")
    settings = {**design.settings, "sequence": "free", "phases": None, "fdss": fdss if isinstance(fdss, str) else None}
    return from_sequences(
        design.scenario,
        target,
        maps.pseudo_inverse(design.grid / shaping),
        shaping,
        settings=settings,
        history=design.history,
        interrupted=design.interrupted,
    )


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
    return Design(*formats.load_fields(path))
