"""The quality that the README promises, at the reference scenario."""

import numpy as np
import pytest

import gofdm_native as gofdm
from cases import WAVEFORMS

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
    assert all(levels(gofdm.optimize(apsl_weight=0.65, seed=3)) <= [-20.6, -24.5, 2])


def test_the_sloped_mask_beats_zadoff_chu_at_every_delay():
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
