"""The quality that the README and docs/performance.md promise."""

import runpy

import numpy as np
import pytest

import gofdm_native as gofdm
from cases import WAVEFORMS
from programs import ROOT

pytestmark = pytest.mark.slow


def levels(design):
    metrics = design.metrics
    return np.array([metrics.apsl_db, metrics.cpsl_db, max(metrics.papr_db, metrics.frame_papr_db)])


def test_the_default_design(reference_design):
    for design in (reference_design, gofdm.optimize(seed=31)):
        assert levels(design)[:2].mean() <= -22.7
        assert levels(design)[2] <= 2


def test_quick_effort_matches_the_paper():
    found = levels(gofdm.optimize(effort="quick", seed=2))
    assert found[:2].mean() <= -22.4
    assert found[2] <= 2


def test_ahead_of_the_paper_at_its_own_point():
    design = gofdm.optimize(gofdm.Scenario(sidelobe_start=10), apsl_limit_db=-20.6, seed=3)
    assert all(levels(design) <= [-20.6, -24.5, 2])


def test_a_deep_level_is_not_lost_to_the_repair_of_the_papr():
    windows = {"range_window": "hamming", "doppler_window": "hamming"}
    scenario = gofdm.Scenario.for_nr(120e3, 16, pulses=48, groups=2, **windows)
    for seed in range(3):
        design = gofdm.optimize(scenario, waveform="cp-ofdm", papr_limit_db=4, effort="quick", seed=seed)
        assert all(levels(design)[1:] <= [-63, 4])


def test_the_sloped_mask_beats_zadoff_chu_in_every_band_of_delays():
    def bands(design):
        cut = np.max([abs(gofdm.ambiguity(design.grid, None, p, p)).max(0) for p in range(30)], axis=0)
        folded = np.maximum(cut, np.roll(cut[::-1], 1))[:1025]
        return 20 * np.log10(np.maximum.reduceat(folded, [10, 30, 60, 144, 400]))

    design = gofdm.optimize(sidelobe_mask_db="sloped", seed=4)
    assert all(bands(design) <= bands(gofdm.baseline("cp-ofdm-zc")) - 3)
    assert all(levels(design)[1:] <= [-24.3, 2])


def test_free_sequences_are_equal_under_all_waveforms():
    found = np.array([levels(gofdm.optimize(waveform=name, sequence="free", effort="quick")) for name in WAVEFORMS])
    assert np.ptp(found, axis=0).max() <= 0.1
    assert found[0, :2].mean() <= -22.4


FOUR_PHASES = {"sequence": "discrete", "papr_limit_db": 3.5, "waveform": gofdm.Waveform("ftn-s-ofdm", alpha=0.3)}


def test_four_phases_beat_the_paper_on_all_three():
    found = levels(gofdm.optimize(apsl_weight=0.7, seed=5, **FOUR_PHASES))
    assert all(found <= [-20.5, -21.8, 3.5])
    assert found[:2].mean() <= -21.6


def test_four_phases_with_shaping_beat_the_paper():
    arguments = FOUR_PHASES | {"fdss": "optimize", "papr_limit_db": 2.6}
    assert all(levels(gofdm.optimize(gofdm.Scenario(sidelobe_start=14), seed=6, **arguments)) <= [-22.4, -22.1, 2.6])


def test_four_phases_under_dft_spreading_gain_more_than_the_paper():
    found = levels(gofdm.optimize(seed=7, **FOUR_PHASES | {"waveform": "dft-s-ofdm"}))
    assert found[:2].mean() <= -19.6
    assert all(levels(gofdm.baseline("dft-s-ofdm-gold")) - found > [6.3, 3.9, 1.8])


def test_many_phases_come_close_to_continuous_phase(reference_design):
    design = gofdm.optimize(sequence="discrete", phases=64)
    assert design.feasible
    assert levels(design)[:2].mean() <= levels(reference_design)[:2].mean() + 0.3


# For each case of benchmarks/requirements.py: the highest APSL, CPSL and start that are good enough.
REQUIREMENTS = {
    "D = 4, M = 96, no Doppler": (-21.3, -73, None),
    "start 20, APSL ≤ −42": (-42, -24, 20),
    "APSL ≤ −40": (-40, -24, 19),
    "CPSL ≤ −24.2": (-20.6, -24.2, None),
    "D = 1, start 30": (-66, -np.inf, 30),
    "the same, APSL ≤ −50": (-66, -np.inf, 30),
    "D = 4, M = 96, 123 delays, APSL ≤ −35": (-35, -60, 18),
    "3 new beside 3 Zadoff-Chu, 72 delays, APSL ≤ −20": (-20, -53, 11),
    "30 four-phase, M = 12": (-12.5, -3, None),
    "30 four-phase, M = 24": (-12.5, -6, None),
    "comb 4 through windows, APSL ≤ −34.5": (-34.5, -63, 8),
}


@pytest.mark.filterwarnings("ignore:apsl_limit_db=-40 needs a main lobe")
@pytest.mark.parametrize("name", REQUIREMENTS)
def test_designs_to_a_requirement(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    design = gofdm.optimize(**runpy.run_path(ROOT / "benchmarks/requirements.py")["CASES"][name], seed=11)
    apsl_db, cpsl_db, start = REQUIREMENTS[name]
    assert design.feasible
    assert design.metrics.apsl_db <= apsl_db
    assert max(design.metrics.cpsl_db, design.existing_cpsl_db) <= cpsl_db
    assert (design.scenario.sidelobe_start or 0) <= (start or 0)


# For each case of benchmarks/on_air.py, about 3 dB above the worst of three seeds.
WITH_LINKS = {
    "street": -51,
    "second ring": -65,
    "far targets": -58,
    "eight synchronous, ACLR ≥ 50": -60,
    "7 sites": -54,
}


@pytest.mark.parametrize("name", WITH_LINKS)
def test_designs_with_links(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    design = gofdm.optimize(**runpy.run_path(ROOT / "benchmarks/on_air.py")["CASES"][name], seed=11)
    assert design.feasible
    assert design.metrics.cpsl_db <= WITH_LINKS[name]
