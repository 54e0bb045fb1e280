"""Pilot patterns and windows beyond the kernels, whose own tests are in test_kernels.py."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from py3gpp import nrPRBS, nrSymbolModulate
from scipy.signal import get_window

import gofdm_native as gofdm
import oracle
from cases import AWKWARD, SMALL, WAVEFORMS
from gofdm_native import radar
from test_saving import assert_same

# TS 38.211 table 7.4.1.7.3-1. srsRAN's PRS generator and OpenAirInterface's have these offsets too.
STAGGER = {2: [0, 1], 4: [0, 2, 1, 3], 6: [0, 3, 1, 4, 2, 5], 12: [0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11]}
WINDOWED = gofdm.Scenario.for_nr(30e3, 4, 2, pulses=6, groups=2, range_window="hamming", doppler_window="hamming")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"subcarrier_indices": [range(12), range(11)]}, r"subcarrier_indices\[1\] has 11"),
        ({"subcarrier_indices": [range(12)] * 3}, "subcarrier_indices has 3 rows"),
        ({"symbol_times": [0, 1e-6]}, "symbol_times.*overlap"),
        ({"symbol_times": [1e-3, 0]}, "symbol_times.*ris"),
        ({"symbol_times": [0]}, "symbol_times has 1"),
        ({"symbol_times": [0, 1e-3], "symbol_interval": 1e-3}, "symbol_interval"),
        ({"range_window": np.ones(11)}, "range_window has 11"),
        ({"range_window": np.linspace(-0.01, 1, 12)}, r"range_window\[0\]"),
        ({"doppler_window": [1, 1, 1]}, "doppler_window has 3"),
        ({"doppler_window": [0, 0]}, "doppler_window"),
        ({"range_window": "haming"}, "did you mean 'hamming'"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(ValueError, match=message):
        replace(SMALL, **fields)


@pytest.mark.parametrize(("name", "cells"), [("hamming", 2), ("blackman", 3), ("blackmanharris", 4)])
def test_a_named_window_is_scipys_and_moves_the_start_to_its_null(name, cells):
    scenario = gofdm.Scenario(groups=2, symbols=1, subcarriers=41, fft_size=400, doppler_bins=1)
    grid, window = np.exp(1j * np.angle(oracle.random_grid(scenario))), get_window(name, 41, fftbins=False)
    expected = oracle.metrics(grid, replace(scenario, range_window=window.clip(0), sidelobe_start=10 * cells + 1))
    for given in (name, window):  # Blackman's ends are negative by rounding
        found = asdict(gofdm.evaluate(grid, replace(scenario, range_window=given)))
        assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("comb", STAGGER)
@pytest.mark.parametrize("numerology", range(4))
@pytest.mark.slow
def test_nrs_pattern_and_its_reference_signal(comb, numerology):
    """The seed is that of clause 7.4.1.7.2, as srsRAN's PRS generator computes it. The bits are py3gpp's."""
    spacing, slots = 15e3 * 2**numerology, 3 * np.arange(5)
    s = gofdm.Scenario.for_nr(spacing, 3, comb, pulses=5, period=45 / spacing, comb_offset=1, first_symbol=2, groups=2)
    prefixes = 144 + 16 * 2**numerology * (np.arange(14 * 15) % (7 * 2**numerology) == 0)
    bodies = (np.cumsum(prefixes + 2048) - 2048) / (2048 * spacing)
    np.testing.assert_allclose(s.symbol_times, bodies[(14 * slots[:, None] + 2 + np.arange(comb)).ravel()], rtol=1e-12)
    assert list(s.subcarrier_indices) == [tuple(range((1 + k) % comb - 18, 18, comb)) for k in STAGGER[comb]] * 5
    grid = gofdm.baseline("nr-prs", replace(s, groups=1030)).grid.reshape(1030, 5, comb, -1)
    for identity, pulse, k in [(0, 0, 0), (7, 2, 1), (1029, 4, comb - 1)]:
        symbol = 14 * (slots[pulse] % (10 * 2**numerology)) + 2 + k
        seed = 2**22 * (identity // 1024) + 2**10 * (symbol + 1) * (2 * (identity % 1024) + 1) + identity % 1024
        expected = nrSymbolModulate(nrPRBS(int(seed % 2**31), 72 // comb), "QPSK")
        np.testing.assert_allclose(grid[identity, pulse, k], expected, atol=1e-6)


@pytest.mark.parametrize("sequence", ["free", "unimodular", "discrete"])
@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.slow
def test_a_design_hides_no_energy_from_the_windows(waveform, sequence):
    s = AWKWARD["windowed"]
    design = gofdm.optimize(s, waveform=waveform, sequence=sequence, papr_limit_db=5, effort="quick")
    found, flat = oracle.metrics(design.grid, s), oracle.metrics(gofdm.baseline("cp-ofdm-gold", s).grid, s)
    assert design.feasible
    assert found["window_loss_db"] <= flat["window_loss_db"] + 0.1
    assert found["apsl_db"] + found["cpsl_db"] < flat["apsl_db"] + flat["cpsl_db"] - 2


@pytest.mark.parametrize("changes", [{}, {"range_window": ("kaiser", 6), "doppler_window": np.arange(1, 13)}])
@pytest.mark.slow
def test_a_pattern_is_saved_audited_and_simulated(changes, command, tmp_path):
    design = gofdm.optimize(replace(WINDOWED, **changes), waveform="cp-ofdm", papr_limit_db=4, effort="quick")
    for name in ("d.npz", "d.mat"):
        design.save(tmp_path / name)
        assert_same(gofdm.load(tmp_path / name), design)
    audit = radar.audit(design)
    assert audit.quantized[16].cpsl_db == pytest.approx(design.metrics.cpsl_db, abs=0.5)
    assert audit.fine_grid.window_loss_db == pytest.approx(design.metrics.window_loss_db)
    scene = radar.Scene(carrier_frequency=3.5e9, targets=[radar.Target(range=250, velocity=17, snr_db=45)])
    (found,) = radar.detect(radar.range_velocity_map(radar.simulate(design, scene), design, 3.5e9), guard_cells=3)
    assert (found.range, found.velocity) == (pytest.approx(250, abs=3), pytest.approx(17, abs=0.5))
    result = command.json("simulate", tmp_path / "d.npz", "--trials", 4, "--false-alarm-rate", 0.5, "--no-other-mask")
    assert "nr-prs" in result["scenes"][0]["results"]


def test_the_receivers_map_is_the_windowed_ambiguity_function():
    s = replace(AWKWARD["staggered"], range_window=np.hamming(16), doppler_window=[1, 2, 3, 1], cyclic_prefix=5)
    design = gofdm.baseline("cp-ofdm-gold", replace(s, symbol_times=np.array([0, 80, 400, 480]) / (72 * 120e3)))
    samples = radar.simulate(design, radar.Scene(targets=[radar.Target(range=0)], noise=False))
    found = abs(radar.range_velocity_map(samples, design, 28e9, undo_shift=True).values)
    expected = abs(oracle.ambiguity(design.grid, design.scenario)[0, 0][:, -np.arange(72)])
    np.testing.assert_allclose(found / found.max(), expected, atol=1e-9)
