"""The baselines as designs, and the choice of the baseline that a design is most fairly compared with."""

import math
from dataclasses import replace

from .. import _checks, _core
from .._scenario.existing import AMONG_NEW, ECHO, among_new, check_groups, is_large
from .._scenario.geometry import band
from .._scenario.patterns import sidelobes_from
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import Scenario, or_reference
from .._score.scorer import LinkScorer, scorer_of
from .._signal import nr_sequences as nr
from .._signal.baselines import MULTIPLEXED, DoesNotFitError, known_baseline
from .design import Design, make_baseline, score

WINDOWED_ZC = "cp-ofdm-zc, Hamming"
_WIDE_LOBE_CELLS = 1.5  # from this width a main lobe is nearer to a Hamming window's two range cells than to one
_GRATING_LOBE_DB = -3.0  # a sidelobe above this is a grating lobe


def baseline(name: str, scenario: Scenario | None = None) -> Design:
    """A sequence set of 5G NR (3GPP TS 38.211), on a scenario's pilot pattern.

    Args:
        name: "cp-ofdm-zc", "cp-ofdm-gold", "dft-s-ofdm-gold", "dft-s-ofdm-gold-fdss" or "nr-prs". The last is the
            positioning reference signal, in which group d has the sequence identity d on its own pattern. Three
            more keep the groups apart as networks do today: "prs-comb-offsets" puts them on the offsets of a comb,
            "zc-cyclic-shifts" on cyclic shifts of one Zadoff-Chu sequence, and "zc-turns" lets them take turns in time.
        scenario: By default the reference scenario.

    Returns:
        The set. Spectral shaping widens the main lobe, so the "fdss" set's `scenario` has a later `sidelobe_start`.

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


def under_hamming(scenario: Scenario) -> Scenario:
    """The scenario with a Hamming range window. Its sidelobes start no earlier than the window's first null."""
    windowed = replace(scenario, range_window="hamming", sidelobe_start=None)
    start = math.ceil(sidelobes_from(scenario))
    return replace(windowed, sidelobe_start=start) if start > sidelobes_from(windowed) else windowed


def allows_wide_main_lobe(s: Scenario) -> bool:
    """Whether a design may widen its main lobe as much as a window would, so that a fair baseline has a window."""
    return s.range_window is None and sidelobes_from(s) >= _WIDE_LOBE_CELLS * s.fft_size / band(s).span


def windowed_zadoff_chu(scenario: Scenario) -> Design:
    return make_baseline("cp-ofdm-zc", under_hamming(scenario))


def best_baseline(scenario: Scenario, threads: int | None = None, repeats: bool = False) -> Design | None:
    """The multiplexed baseline with the lowest CPSL, among those that fit the scenario. None if none fits.

    One with a grating lobe in the zone is chosen only if all have one. For a design that `repeats` its pulses, the
    baseline repeats its pulses too.
    """
    scenario, best, lowest = among_new(scenario), None, (True, math.inf)
    for name in MULTIPLEXED if scenario.groups > 1 else ():
        if name == ("prs-comb-offsets" if repeats else "prs-repeated"):
            continue
        if best is not None and (repeats or is_large(scenario)):
            break  # scoring is slow, so keep the first that fits: comb offsets, which networks use
        try:
            candidate = make_baseline(name, scenario)
        except DoesNotFitError:
            continue
        scorer = scorer_of(candidate.scenario, None, threads)
        if isinstance(scorer, LinkScorer):
            found = scorer.search(candidate.grid, _core.Depth.glance if is_large(scenario) else _core.Depth.coarse)
            apsl_db, cpsl_db = found.highest(ECHO), found.highest(AMONG_NEW)
        else:
            apsl_db, cpsl_db = score(candidate, threads).metrics.apsl_db, candidate.metrics.cpsl_db
        if (rank := (apsl_db > _GRATING_LOBE_DB, cpsl_db)) < lowest:
            best, lowest = candidate, rank
    return best
