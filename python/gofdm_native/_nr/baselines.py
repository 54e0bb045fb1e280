"""The four 5G NR schemes that designs are compared with."""

from dataclasses import replace

from .. import _checks, _core
from .._engine.scenario import Scenario, grid_shape, native, or_reference, warn_if_coarse
from .._model.design import Design, from_sequences
from .._model.shaping import fixed_shaping
from .._model.waveform import Waveform
from . import sequences as nr

BASELINES = ("cp-ofdm-zc", "cp-ofdm-gold", "dft-s-ofdm-gold", "dft-s-ofdm-gold-fdss")


def make_baseline(name: str, scenario: Scenario) -> Design:
    """`baseline` without its warnings."""
    groups, symbols, length = grid_shape(scenario)
    _core.require_memory(groups * symbols * (80.0 * length + 2000), "this baseline")
    if name == "cp-ofdm-zc":
        sequences = nr.zadoff_chu_set(groups, symbols, length)
    elif name == "cp-ofdm-gold":
        sequences = nr.qpsk(nr.gold_set(groups, symbols, 2 * length))
    else:
        sequences = nr.pi2_bpsk(nr.gold_set(groups, symbols, length))
    waveform = Waveform("cp-ofdm" if name.startswith("cp") else "dft-s-ofdm")
    shaping = "rrc" if name.endswith("fdss") else None
    design = from_sequences(
        scenario, waveform, sequences, fixed_shaping(shaping, scenario), settings={"baseline": name}
    )
    if shaping is None:
        return design
    width = _core.mainlobe_width(native(scenario), design.grid.ctypes.data)
    start = max(round(width * scenario.fft_size / length), native(scenario).first_sidelobe)
    return replace(design, scenario=replace(scenario, sidelobe_start=start))


def baseline(name: str, scenario: Scenario | None = None) -> Design:
    """A 5G NR sequence set: cp-ofdm-zc, cp-ofdm-gold, dft-s-ofdm-gold or dft-s-ofdm-gold-fdss.

    The shaped one has a wider main lobe. Its APSL is measured from there, which its `scenario` records.
    """
    _checks.choice("baseline", name, BASELINES)
    scenario = or_reference(scenario)
    warn_if_coarse(scenario)
    if name == "cp-ofdm-zc" and scenario.groups > nr.ZC_GROUPS:
        _checks.warn(
            f"NR has only {nr.ZC_GROUPS} Zadoff-Chu groups, and groups={scenario.groups}. The next 30 use the second "
            "base sequence (v = 1, from 72 subcarriers up); after that groups repeat, and the CPSL is 0 dB"
        )
    return make_baseline(name, scenario)
