"""Notches in the transmitted spectrum, against sums over the samples."""

from dataclasses import replace

import numpy as np
import pytest

import gofdm_native as gofdm
import oracle
from gofdm_native._backend.arrays import HOST
from gofdm_native._limits.notches import NotchTerm
from gofdm_native._limits.term import Stage, Trace
from gofdm_native._optimize.problem import Problem
from gofdm_native._studies.points import request_of

SMALL = gofdm.Scenario(groups=2, symbols=3, subcarriers=48, fft_size=256, cyclic_prefix=18, doppler_bins=9)
NOTCHES = [(0.6e6, 0.95e6, 40), (-4.6e6, -3.4e6, 42)]  # inside the band, and outside it
QUICK = {"papr_limit_db": 4, "effort": "quick", "threads": 1}


def defined_depth_db(design, low, high):
    """From each symbol's samples at four times the rate, and its spectrum at eighths of a subcarrier."""
    s = design.scenario
    bins = np.broadcast_to(np.array(s.subcarrier_indices or range(s.subcarriers)), design.grid.shape)
    times = np.arange(-4 * s.cyclic_prefix, 4 * s.fft_size) / (4 * s.fft_size)
    samples = np.einsum("dkm,dkmn->dkn", design.grid, np.exp(2j * np.pi * bins[..., None] * times))
    power = (np.abs(np.fft.fft(samples, 32 * s.fft_size)) ** 2).sum(axis=1)
    offsets = np.fft.fftfreq(32 * s.fft_size, 1 / (4 * s.fft_size)) - (bins.min() + bins.max()) / 2
    notch = (offsets * s.subcarrier_spacing >= low) & (offsets * s.subcarrier_spacing <= high)
    own = np.abs(offsets) <= (np.ptp(bins) + 1) / 2
    return 10 * np.log10((power[:, own].mean(axis=1) / power[:, notch].mean(axis=1)).min())


def written_depth_db(design, path, low, high, **layout):
    """From the periodogram of a written file. The band's centre is found from the design's bins."""
    s, report = design.scenario, design.save(path, **layout)
    samples = np.fromfile(path, np.complex64).reshape(s.groups, -1)
    bins = np.array(s.subcarrier_indices or range(s.subcarriers))
    span, rate = np.ptp(bins) + 1, report["sample_rate"]
    centre = (span - 1) / 2 - span // 2 if layout.get("center") else (bins.min() + bins.max()) / 2
    power = np.abs(np.fft.fft(samples, 8 * samples.shape[1])) ** 2
    hertz = np.fft.fftfreq(power.shape[1], 1 / rate) - centre * s.subcarrier_spacing
    own, notch = np.abs(hertz) <= span * s.subcarrier_spacing / 2, (hertz >= low) & (hertz <= high)
    return 10 * np.log10((power[:, own].mean(axis=1) / power[:, notch].mean(axis=1)).min())


@pytest.fixture(scope="module")
def design():
    return gofdm.optimize(SMALL, notches=NOTCHES, **QUICK)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sequence": "free", "aclr_limit_db": 35},
        {"waveform": "dftn-s-otfs", "apsl_limit_db": -14},
        {"waveform": "cp-ofdm", "fdss": "optimize", "effort": "standard", "papr_limit_db": 5},
        {"method": gofdm.AWSGNet(steps=2000), "effort": "standard", "papr_limit_db": 5},
    ],
    ids=["unimodular", "free", "limited", "shaped", "awsgnet"],
)
def test_notches_hold_as_defined_and_in_the_written_samples(options, tmp_path):
    found = gofdm.optimize(replace(SMALL, sidelobe_start=7), notches=NOTCHES, **QUICK | options)
    assert found.feasible
    for (low, high, depth_db), found_db in zip(NOTCHES, found.notch_depths_db, strict=True):
        assert found_db == pytest.approx(defined_depth_db(found, low, high), abs=1e-6)
        assert found_db >= depth_db
        for center in (False, True):
            assert written_depth_db(found, tmp_path / "x.cf32", low, high, center=center) > depth_db - 0.5


def test_a_notch_holds_in_repeated_pulses_with_links_and_nr_prefixes(tmp_path):
    scenario = gofdm.Scenario.for_nr(30e3, 8, pulses=16, groups=2, neighbours=(100, 200))
    found = gofdm.optimize(scenario, notches=[(0.3e6, 0.45e6, 40)], **QUICK | {"effort": "standard"})
    assert found.settings["repeat_pulses"]
    assert found.feasible
    for layout in ({"carrier_frequency": 3.5e9}, {"framing": "timed"}):
        assert written_depth_db(found, tmp_path / "x.cf32", 0.3e6, 0.45e6, **layout) > 39.5


def test_a_notch_costs_far_less_than_the_optimiser_gains(design):
    plain, baseline = gofdm.optimize(SMALL, **QUICK), gofdm.baseline("cp-ofdm-gold", SMALL)
    assert plain.notch_depths_db == ()
    assert defined_depth_db(plain, *NOTCHES[0][:2]) < 5
    assert design.metrics.cpsl_db < baseline.metrics.cpsl_db - 15


@pytest.mark.parametrize("bins", [None, [range(0, 96, 2), range(1, 96, 2), range(0, 96, 2)]], ids=["plain", "comb"])
def test_the_penalty_has_the_gradient_of_its_value(bins):
    scenario = replace(SMALL, subcarrier_indices=bins)
    term = NotchTerm(Problem([request_of(scenario, {"notches": NOTCHES})], HOST))
    rng, own = np.random.default_rng(0), term.start()
    own = own._replace(lagrange=rng.normal(size=own.lagrange.shape).astype(np.complex64))
    prepared = term.prepared(own, Stage(papr_penalty=3, squared_excess=True))
    grid = oracle.random_grid(scenario)[None]
    step = 1e-4 * (rng.normal(size=grid.shape) + 1j * rng.normal(size=grid.shape))
    below, here, above = (term.evaluate(Trace(None, None, None, grid + n * step), prepared) for n in (-1, 0, 1))
    slope = np.vdot(here.gradients.by_grid, step).real
    assert (above.value - below.value)[0] / 2 == pytest.approx(slope, rel=1e-3)


def test_an_unreachable_notch_is_named_and_leaves_the_papr_limit_intact():
    with pytest.warns(UserWarning, match="the 0.6 to 1.2 MHz notch's limit of 70 dB was missed"):
        found = gofdm.optimize(
            SMALL, waveform="dft-s-ofdm", notches=[(0.6e6, 1.2e6, 70)], **QUICK | {"papr_limit_db": 6}
        )
    assert (found.feasible, found.stop_reason) == (False, "limit missed")
    assert found.metrics.frame_papr_db <= 6
    assert "notches=70 was missed" in str(found)


def test_a_notch_that_holds_only_at_the_definitions_rate_is_not_feasible(tmp_path):
    """The same grid at a quarter of the rate has its symbols' edges elsewhere."""
    fine = replace(SMALL, symbols=1, fft_size=1024, cyclic_prefix=0)
    found = gofdm.optimize(
        fine, waveform="dft-s-ofdm", notches=[(0.6e6, 0.95e6, 45)], **QUICK | {"papr_limit_db": None}
    )
    coarse = replace(found, scenario=replace(SMALL, symbols=1, cyclic_prefix=0))
    assert coarse.notch_depths_db[0] >= 45
    assert not coarse.feasible
    with pytest.warns(UserWarning, match="in the written samples"):
        assert written_depth_db(coarse, tmp_path / "x.cf32", 0.6e6, 0.95e6) < 44.5


def test_an_export_that_fills_a_notch_warns(design, tmp_path):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        design.save(tmp_path / "x.cf32", cyclic_prefix=0)
    assert any("0.6 to 0.95 MHz notch is" in str(each.message) for each in caught)


@pytest.mark.parametrize("name", ["design.npz", "design.mat"])
def test_a_saved_design_keeps_its_notches_and_starts_warm(design, name, tmp_path):
    design.save(tmp_path / name)
    again = gofdm.load(tmp_path / name)
    assert (again.settings, again.notch_depths_db) == (design.settings, design.notch_depths_db)
    kinds = [request_of(SMALL, {"init": again, "papr_limit_db": 4, "notches": x}).start_kind for x in (NOTCHES, None)]
    assert kinds == ["optimized", "given"]


def test_a_run_resumes_exactly_and_refuses_other_notches(design, tmp_path):
    options = QUICK | {"checkpoint": tmp_path / "run.npz"}
    assert gofdm.optimize(SMALL, notches=NOTCHES, callback=lambda now: now.step == 70, **options).interrupted
    with pytest.raises(ValueError, match="notches"):
        gofdm.optimize(SMALL, notches=NOTCHES[:1], **options)
    np.testing.assert_array_equal(gofdm.optimize(SMALL, notches=np.array(NOTCHES), **options).grid, design.grid)


def test_notches_are_an_axis_and_a_batch_gives_the_same_design(design, tmp_path):
    axes = {"notches": [NOTCHES, None], "seed": [0, 1]}
    study = gofdm.sweep(SMALL, axes, tmp_path / "study", papr_limit_db=4, effort="quick", workers=1)
    np.testing.assert_array_equal(study[0].grid, design.grid)
    assert [len(each.notch_depths_db) for each in study] == [2, 2, 0, 0]
    assert len({row["notches"] for row in study.records()}) == 2


def test_the_command_takes_several_notches(design, command):
    sizes = "--groups 2 --symbols 3 --subcarriers 48 --fft-size 256 --cyclic-prefix 18 --doppler-bins 9"
    options = "--papr-limit-db 4 --effort quick --notches 0.6e6,0.95e6,40 --notches -4.6e6,-3.4e6,42"
    assert command.json(*f"optimize {sizes} {options}".split())["notch_depths_db"] == list(design.notch_depths_db)


def test_the_plot_shows_that_empty_subcarriers_leak():
    gapped = replace(SMALL, subcarriers=40, subcarrier_indices=[*range(30), *range(38, 48)])
    baseline = gofdm.baseline("cp-ofdm-gold", gapped)
    megahertz, levels_db = baseline.plot("spectrum", baselines=()).axes[0].lines[-1].get_data()
    shown_db = 10 * np.log10(np.mean(10 ** (levels_db[(megahertz >= 0.8) & (megahertz <= 1.6)] / 10)))
    assert -shown_db == pytest.approx(defined_depth_db(baseline, 0.8e6, 1.6e6), abs=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"notches": (1e6, 2e6, 40)}, "a list of one"),
        ({"notches": "none"}, "must be a list"),
        ({"notches": [(2e6, 1e6, 40)]}, "low edge"),
        ({"notches": [(1e6, 2e6, -40)]}, "below the band"),
        ({"notches": [(1e6, np.nan, 40)]}, "finite"),
        ({"notches": [(2.4, 3.6, 40)]}, "in hertz"),
        ({"notches": [(3.5e9, 3.6e9, 40)]}, "without the carrier"),
        ({"notches": [(-9e6, 0, 40), (0, 9e6, 40)]}, "every subcarrier"),
        ({"notches": NOTCHES, "sequence": "discrete"}, "discrete sequences cannot"),
        ({"notches": NOTCHES, "waveform": "cp-ofdm"}, "fdss='optimize'"),
    ],
)
def test_a_notch_that_cannot_apply_is_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gofdm.optimize(SMALL, **options)
