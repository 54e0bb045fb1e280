"""The 5G NR schemes that designs are compared with."""

import math
from dataclasses import replace

from .. import _checks, _core
from .._engine import sizing
from .._engine.on_air import AMONG_NEW, COARSE, ECHO, GLANCE, among_new, check_groups, is_large, survey
from .._engine.pitfalls import warn_of_pitfalls
from .._engine.scenario import Scenario, first_sidelobe, grid_shape, native, or_reference, positions
from .._model.design import Design, from_sequences, score
from .._model.shaping import fixed_shaping
from .._model.waveform import Waveform
from . import separated
from . import sequences as nr

BASELINES = ("cp-ofdm-zc", "cp-ofdm-gold", "dft-s-ofdm-gold", "dft-s-ofdm-gold-fdss")  # those of the paper
PRS = "nr-prs"
NAMES = (*BASELINES, PRS, *separated.RIVALS)


def has_nr_spacing(scenario: Scenario) -> bool:
    try:
        sizing.numerology(scenario.subcarrier_spacing)
    except ValueError:
        return False
    return True


def rival_names(scenario: Scenario) -> tuple[str, ...]:
    """The baselines that a design is shown beside. A pattern of NR's kind adds the positioning reference signal."""
    patterned = scenario.symbol_times is not None or len(positions(scenario)) > 1
    return (PRS, *BASELINES) if patterned and has_nr_spacing(scenario) else BASELINES


def _from_its_own_lobe(design: Design) -> Design:
    scenario = design.scenario
    width = _core.mainlobe_width(native(scenario), design.grid.ctypes.data)
    start = max(round(width * scenario.fft_size / scenario.subcarriers), first_sidelobe(scenario))
    return replace(design, scenario=replace(scenario, sidelobe_start=start))


def known_baseline(name: object) -> str:
    """A name that the user gave, or an error that lists the baselines."""
    return _checks.choice("baseline", name, NAMES)


def make_baseline(name: str, scenario: Scenario) -> Design:
    """`baseline` without its warnings."""
    groups, symbols, length = grid_shape(scenario)
    _core.require_memory(groups * symbols * (80.0 * length + 2000), "this baseline")
    if name in separated.RIVALS:
        scenario, sequences = separated.RIVALS[name](scenario)
    elif name == PRS:
        sequences = separated.prs(scenario)
    elif name == "cp-ofdm-zc":
        sequences = nr.zadoff_chu_set(groups, symbols, length)
    elif name == "cp-ofdm-gold":
        sequences = nr.qpsk(nr.gold_set(groups, symbols, 2 * length))
    else:
        sequences = nr.pi2_bpsk(nr.gold_set(groups, symbols, length))
    waveform = Waveform("dft-s-ofdm" if name.startswith("dft") else "cp-ofdm")
    shaping = "rrc" if name.endswith("fdss") else None
    design = from_sequences(
        scenario, waveform, sequences, fixed_shaping(shaping, scenario), settings={"baseline": name}
    )
    return design if shaping is None else _from_its_own_lobe(design)


WINDOWED_ZC = "cp-ofdm-zc, Hamming"


def windowed_zadoff_chu(scenario: Scenario) -> Design:
    """Zadoff-Chu through a Hamming window, the usual way to low sidelobes. Its APSL starts at its first null."""
    windowed = replace(scenario, range_window="hamming", sidelobe_start=None)
    start = max(first_sidelobe(windowed), first_sidelobe(scenario))
    return make_baseline("cp-ofdm-zc", replace(windowed, sidelobe_start=start))


_REPEAT_DB = -3.0  # a sidelobe above this is a repeat of the main lobe


def best_rival(scenario: Scenario, threads: int | None = None) -> Design | None:
    """Of the ways to keep groups apart that fit the scenario, the one with the lowest CPSL on its links.

    One that puts a repeat of the main lobe into the zone is chosen only if all do.
    """
    scenario, best, lowest = among_new(scenario), None, (True, math.inf)
    for name in separated.RIVALS if scenario.groups > 1 else ():
        if best is not None and is_large(scenario):
            break  # each takes a minute to score, and comb offsets, which come first, are what networks use
        try:
            rival = make_baseline(name, scenario)
        except separated.DoesNotFitError:
            continue
        if scenario.links is None:
            apsl_db, cpsl_db = score(rival, threads).metrics.apsl_db, rival.metrics.cpsl_db
        else:
            found = survey(rival.grid, rival.scenario, depth=GLANCE if is_large(scenario) else COARSE, threads=threads)
            apsl_db, cpsl_db = found.highest(ECHO), found.highest(AMONG_NEW)
        if (rank := (apsl_db > _REPEAT_DB, cpsl_db)) < lowest:
            best, lowest = rival, rank
    return best


def baseline(name: str, scenario: Scenario | None = None) -> Design:
    """A baseline by a name that the user gave, with the warnings that its scenario deserves."""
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
