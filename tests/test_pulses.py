"""Designs that repeat one pulse under a code of signs."""

import warnings
from dataclasses import astuple, replace

import numpy as np
import pytest

import gofdm_native as gofdm
from gofdm_native._signal.codes import Coding

STATIONS = [
    {"name": f"{site}{i}", "x": 400 * site, "y": 90 * site**2, "azimuth": 30 + 180 * i}
    for site in range(3)
    for i in range(2)
]
PATTERN = gofdm.Scenario.for_nr(
    30e3, 6, 2, pulses=16, max_doppler=500, range_window="hamming", doppler_window="hamming"
)
NETWORK = gofdm.network(STATIONS, PATTERN, carrier_frequency=3.5e9)
QUICK = {"waveform": "cp-ofdm", "papr_limit_db": 5, "effort": "quick"}


def codes_of(design, each=2):
    pulses = design.grid.reshape(len(design.grid), -1, each * design.grid.shape[2])
    codes = np.sign((pulses * pulses[:, :1].conj()).sum(axis=2).real)
    np.testing.assert_allclose(pulses, codes[..., None] * pulses[:, :1], atol=1e-9)
    return codes


@pytest.fixture(scope="module")
def design():
    return gofdm.optimize(NETWORK, **QUICK)


def test_a_site_shares_a_code_and_the_rival_has_the_same(design):
    codes = codes_of(design)
    assert design.settings["repeat_pulses"]
    assert np.array_equal(codes[::2], codes[1::2])
    assert len(np.unique(codes, axis=0)) == 3
    rival = gofdm.baseline("prs-repeated", NETWORK)
    assert np.array_equal(codes_of(rival), codes)
    assert design.metrics.cpsl_db < rival.metrics.cpsl_db - 3


@pytest.mark.parametrize(("groups", "pulses"), [(3, 32), (7, 64)])
def test_chosen_codes_beat_random_ones(groups, pulses):
    def peak_db(codes):
        products = [codes[p] * codes[q] for p in range(groups) for q in range(p)]
        return 20 * np.log10(np.abs(np.fft.rfft(products, 32 * pulses)).max() / pulses)

    chosen = Coding(gofdm.Scenario.for_nr(30e3, 2, pulses=pulses, groups=groups), 2).signs
    drawn = np.random.default_rng(1).choice([-1, 1], (50, groups, pulses))
    assert peak_db(chosen) < np.median([peak_db(codes) for codes in drawn]) - 1.5


@pytest.mark.parametrize(
    "options",
    [
        {"sequence": "discrete", "papr_limit_db": 6},
        {"waveform": "ftn-s-ofdm", "aclr_limit_db": 30},
        {"init": "zc"},
        {"starts": 2},
    ],
)
def test_any_method_designs_the_pulse(options):
    found = gofdm.optimize(NETWORK, **QUICK | options)
    assert found.feasible
    assert codes_of(found).shape == (6, 16)


@pytest.mark.parametrize(("links", "seed"), [(False, 0), *((True, seed) for seed in range(4))])
def test_a_limit_holds_for_the_whole_frame(links, seed):
    scenario = NETWORK if links else replace(NETWORK, links=None, network=None)
    limit = gofdm.optimize(scenario, repeat_pulses=True, seed=seed, **QUICK).metrics.cpsl_db + 4
    assert gofdm.optimize(scenario, repeat_pulses=True, cpsl_limit_db=limit, seed=seed, **QUICK).feasible


def test_a_new_sector_takes_its_sites_code(design):
    new = [{"name": "new", "x": 400, "y": 90, "azimuth": 120}, {"name": "far", "x": -300, "y": 300}]
    found = gofdm.optimize(
        gofdm.network(new, PATTERN, carrier_frequency=3.5e9, existing=design), existing=design, **QUICK
    )
    assert np.array_equal(codes_of(found)[0], codes_of(design)[2])
    assert np.abs(codes_of(design) @ codes_of(found)[1]).max() <= 8


def test_an_interrupted_run_says_so_and_resumes(design, tmp_path):
    def press_ctrl_c(progress):
        if progress.fraction > 0.5:
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="interrupted"):
        cut = gofdm.optimize(NETWORK, checkpoint=tmp_path / "run.npz", callback=press_ctrl_c, **QUICK)
    assert (cut.interrupted, cut.stop_reason) == (True, "interrupted")
    assert np.array_equal(codes_of(cut), codes_of(design))
    assert np.array_equal(gofdm.optimize(NETWORK, checkpoint=tmp_path / "run.npz", **QUICK).grid, design.grid)


def test_a_long_frame_that_does_not_repeat_says_why_it_should():
    small = gofdm.network(STATIONS[1:3], PATTERN, carrier_frequency=3.5e9)
    with pytest.warns(UserWarning, match="will not repeat.*real radios"):
        assert not gofdm.optimize(small, repeat_pulses=False, **QUICK).settings["repeat_pulses"]
    with warnings.catch_warnings(action="error"):
        assert gofdm.optimize(replace(small, links=None, network=None), **QUICK).settings["repeat_pulses"]


@pytest.mark.filterwarnings("ignore:.*will not repeat")
def test_pi2_bpsk_that_does_not_repeat_starts_from_the_repeated_design():
    scenario = gofdm.Scenario.for_nr(30e3, 2, pulses=16, groups=2)
    options = {"waveform": "dft-s-ofdm", "sequence": "discrete", "phases": "pi/2-bpsk", "papr_limit_db": 5}
    repeated = gofdm.optimize(scenario, effort="quick", **options)
    begun = gofdm.optimize(scenario, effort="quick", repeat_pulses=False, callback=lambda _: True, **options)
    assert np.mean(begun.phase_indices == repeated.phase_indices) > 0.9


@pytest.mark.parametrize(
    ("scenario", "options", "cause"),
    [
        (gofdm.Scenario.for_nr(30e3, 2, groups=2), {}, "no equal pulses"),
        (NETWORK, {"waveform": "ftn-s-otfs"}, "spreads"),
        (NETWORK, {"sequence": "discrete", "phases": 3}, "negatives"),
    ],
)
def test_what_cannot_repeat_is_refused(scenario, options, cause):
    with pytest.raises(ValueError, match=cause):
        gofdm.optimize(scenario, repeat_pulses=True, **options)


@pytest.mark.parametrize("seed", range(3))
def test_a_repeated_frame_scores_as_one_that_hardly_differs_from_it(seed):
    """The noise hides the repetition, so every symbol and every row of the map is then taken on its own."""
    rng = np.random.default_rng(seed)
    pulse, codes = rng.normal(size=(6, 1, 2, 72)).view(complex), rng.normal(size=(6, 16, 1, 2)).view(complex)
    grid = (pulse * codes).reshape(6, 32, 36)
    short, whole = (gofdm.evaluate(x, NETWORK) for x in (grid, grid * (1 + 1e-5 * rng.normal(size=grid.shape))))
    assert astuple(short)[:7] == pytest.approx(astuple(whole)[:7], abs=2e-3)


def test_the_paprs_with_links_are_found_a_group_at_a_time():
    bins = [[[0, 2, 4, 6]] * 2, [[1, 3, 5, 7]] * 2, [[0, 1, 5, 7], [2, 3, 4, 7]]]
    in_step = gofdm.Scenario(groups=3, symbols=2, fft_size=32, subcarrier_indices=bins, range_window="hamming")
    scenario = replace(in_step, links=[gofdm.Link(0, 1)])
    for peaky in range(3):
        grid = np.exp(1j * np.pi * np.arange(4) ** 2 / 4) * np.ones((3, 2, 1))
        grid[peaky, 1] = 1, 1j, 1.2, -0.8j
        whole, parts = gofdm.evaluate(grid, in_step), gofdm.evaluate(grid, scenario)
        assert (parts.papr_db, parts.frame_papr_db) == pytest.approx((whole.papr_db, whole.frame_papr_db))
    grid[2] = 0
    with pytest.raises(ValueError, match="2"):
        gofdm.evaluate(grid, scenario)


def test_a_train_without_links_repeats_and_the_whole_frame_is_no_worse(tmp_path):
    scenario = gofdm.Scenario.for_nr(30e3, 4, pulses=16, groups=2, range_window="hamming", doppler_window="hamming")
    arguments = {"waveform": "cp-ofdm", "papr_limit_db": 4, "effort": "quick"}
    repeating, whole = (gofdm.optimize(scenario, repeat_pulses=each, **arguments) for each in (None, False))
    ranks = [np.linalg.matrix_rank(each.grid[0].reshape(16, -1), tol=1e-6) for each in (repeating, whole)]
    assert ranks[0] == 1 < ranks[1]
    assert whole.settings["repeat_pulses"] is False
    assert whole.metrics.cpsl_db < repeating.metrics.cpsl_db < -50
    arguments |= {"repeat_pulses": False, "checkpoint": tmp_path / "run.npz"}
    gofdm.optimize(scenario, callback=lambda progress: progress.step == 9, **arguments)
    assert np.array_equal(gofdm.optimize(scenario, **arguments).grid, whole.grid)
