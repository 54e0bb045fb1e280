"""A user's own terms, the integrated sidelobes, and the PAPR's own norm."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

import gofdm_native as gofdm
import oracle
from gofdm_native._backend.arrays import HOST
from gofdm_native._optimize.terms import check_gradient
from programs import needs

SMALL = gofdm.Scenario(groups=3, symbols=2, subcarriers=24, fft_size=128, doppler_bins=3)
QUICK = {"papr_limit_db": 4, "effort": "quick"}


def ripple(grid):
    """The variance of the pilots' powers over their squared mean."""
    power = abs(grid) ** 2
    mean, square = power.mean(), (power**2).mean()
    return square / mean**2 - 1, 4 * grid * (power - square / mean) / mean**2 / grid.size


FLAT = gofdm.Term("flat", ripple, 30)


@pytest.mark.parametrize("sequence", ["free", "unimodular"])
@pytest.mark.parametrize("waveform", ["dft-s-ofdm", "otfs", "ftn-s-ofdm", "dftn-s-otfs"])
def test_a_term_is_minimised_within_the_limits(sequence, waveform):
    plain, flat = (
        gofdm.optimize(SMALL, waveform=waveform, sequence=sequence, terms=terms, **QUICK) for terms in ([], [FLAT])
    )
    assert flat.feasible
    assert ripple(flat.grid)[0] < ripple(plain.grid)[0] / 3


def test_a_term_works_with_links_and_a_limit_on_a_level():
    scenario = gofdm.Scenario.for_nr(30e3, 4, 2, pulses=2, groups=2, range_window="hamming", neighbours=(50, 300))
    plain, flat = (gofdm.optimize(scenario, terms=terms, cpsl_limit_db=-25, **QUICK) for terms in ([], [FLAT]))
    assert flat.feasible
    assert ripple(flat.grid)[0] < ripple(plain.grid)[0] / 3


def test_a_term_is_recorded_by_its_name_and_resumes(tmp_path):
    options = QUICK | {"terms": [FLAT], "checkpoint": tmp_path / "run.npz"}
    gofdm.optimize(SMALL, **options, callback=lambda report: report.step > 20)
    with pytest.raises(ValueError, match="terms"):
        gofdm.optimize(SMALL, **options | {"terms": [replace(FLAT, name="other")]})
    resumed = gofdm.optimize(SMALL, **options)
    assert np.array_equal(resumed.grid, gofdm.optimize(SMALL, terms=[FLAT], **QUICK).grid)
    resumed.save(tmp_path / "d.npz")
    assert "flat" in str(gofdm.load(tmp_path / "d.npz").settings["terms"])


def test_a_sweep_varies_a_term(tmp_path):
    study = gofdm.sweep(
        SMALL, {"terms": [[replace(FLAT, weight=0.1)], [FLAT]], "seed": [0, 1]}, tmp_path, workers=1, **QUICK
    )
    assert np.array_equal(study[3].grid, gofdm.optimize(SMALL, terms=[FLAT], seed=1, **QUICK).grid)
    assert ripple(study[3].grid)[0] < ripple(study[1].grid)[0] / 3


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda grid: (0.0, grid[0]), "'mine' must return one number"),
        (lambda grid: (np.nan, grid), "'mine' gave a value"),
        (lambda grid: (1.0, grid * np.nan), "'mine' gave a value"),
        (lambda grid: 1.0, "'mine' must return"),
    ],
)
def test_a_bad_term_is_refused_by_its_name(function, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        gofdm.optimize(SMALL, terms=[gofdm.Term("mine", function)], **QUICK)


@pytest.mark.parametrize("fault", [np.conj, lambda gradient: gradient / 2, np.negative, np.real, lambda x: 1j * x.imag])
def test_a_wrong_gradient_draws_a_warning(fault):
    wrong = gofdm.Term("mine", lambda grid: (ripple(grid)[0], fault(ripple(grid)[1])))
    with pytest.warns(match="gradient of the term 'mine'"):
        gofdm.optimize(SMALL, terms=[wrong], papr_limit_db=None, effort="quick")


@pytest.mark.parametrize("shape", [(1, 1, 4), (3, 2, 24), (30, 4, 204)])
def test_a_right_gradient_draws_no_warning_even_of_a_maximum(shape):
    def strongest(grid):
        power = abs(grid) ** 2
        return power.max(), 2 * grid * (power == power.max())

    grid, notices = np.exp(2j * np.pi * np.random.default_rng(1).random(shape)), []
    for function in (ripple, strongest, lambda x: (x.real.mean(), np.ones(shape) / x.size)):
        check_gradient(gofdm.Term("right", function), grid, HOST, notices.append)
    assert notices == []
    check_gradient(gofdm.Term("wrong", lambda x: (ripple(x)[0], ripple(x)[1].real)), grid, HOST, notices.append)
    assert "in its imaginary part" in notices[0]


def test_discrete_sequences_refuse_a_term():
    with pytest.raises(ValueError, match="discrete"):
        gofdm.optimize(SMALL, sequence="discrete", terms=[FLAT], **QUICK)


@pytest.mark.slow
def test_a_pytorch_function_is_a_term():
    needs(find_spec("torch"), "PyTorch")
    from gofdm_native.torch import term

    made = term("flat", lambda grid: (grid.abs() ** 4).mean() / (grid.abs() ** 2).mean() ** 2 - 1, 30)
    for found, expected in zip(made.function(grid := oracle.random_grid(SMALL)), ripple(grid), strict=True):
        assert np.asarray(found) == pytest.approx(expected)
    assert ripple(gofdm.optimize(SMALL, terms=[made], **QUICK).grid)[0] < 0.1


@pytest.mark.parametrize("seed", range(8))
def test_the_integrated_levels_are_means_over_the_cells(seed):
    scenario = (oracle.random_pattern if seed % 2 else oracle.random_scenario)(seed)
    found = gofdm.evaluate(grid := oracle.random_grid(scenario), scenario)
    expected = [10 * np.log10(np.mean(each**2)) if each.size else -np.inf for each in oracle.cells(grid, scenario)[:2]]
    assert [found.auto_isl_db, found.cross_isl_db] == pytest.approx(expected, abs=1e-6)


def test_integrated_sidelobes_beat_the_peak_design():
    scenario = gofdm.Scenario(
        groups=8, symbols=2, subcarriers=48, fft_size=256, max_delay=40, sidelobe_start=9, doppler_bins=3
    )
    peak, integrated = (gofdm.optimize(scenario, papr_limit_db=3, sidelobes=kind) for kind in ("peak", "integrated"))
    means = [(each.metrics.auto_isl_db + each.metrics.cross_isl_db) / 2 for each in (peak, integrated)]
    assert integrated.feasible
    assert means[1] < means[0] - 1.7


def test_the_papr_has_its_own_norm():
    with pytest.warns(match="papr_norm"):
        gofdm.Objective(norm=2, papr_limit_db=3)
    plan, grid = gofdm.Plan(SMALL, "complex128"), oracle.random_grid(SMALL)
    objective = gofdm.Objective(norm=2, papr_norm=16, papr_limit_db=3)
    excess = plan.loss_and_gradient(grid, gofdm.Objective(norm=16, papr_limit_db=3))[0]
    excess -= plan.loss_and_gradient(grid, gofdm.Objective(norm=16, papr_limit_db=None))[0]
    loss, gradient = plan.loss_and_gradient(grid, objective)
    assert loss == pytest.approx(plan.loss_and_gradient(grid, gofdm.Objective(norm=2, papr_limit_db=None))[0] + excess)
    step = 1e-6 * oracle.random_grid(SMALL, 1)
    change = plan.loss_and_gradient(grid + step, objective)[0] - plan.loss_and_gradient(grid - step, objective)[0]
    assert change / 2 == pytest.approx(np.vdot(gradient, step).real, rel=1e-4)


def test_a_sweep_varies_a_builder_or_a_list_of_scenarios(tmp_path):
    fixed = QUICK | {"workers": 1}
    built = gofdm.sweep(
        gofdm.Scenario.for_nr, {"groups": [2, 3]}, tmp_path, subcarrier_spacing=30e3, resource_blocks=2, **fixed
    )
    scenarios = [gofdm.Scenario.for_nr(30e3, 2, groups=groups) for groups in (2, 3)]
    listed = gofdm.sweep(scenarios, {}, tmp_path, **fixed)
    assert [each.scenario for each in built] == [each.scenario for each in listed] == scenarios


def test_a_radar_at_77_gigahertz_gets_another_spacing():
    with pytest.warns(match="spacing"):
        scenario = gofdm.Scenario.for_radar(77e9, 100, 50, 1)
    assert scenario.max_doppler >= 2 * 50 * 77e9 / 3e8
    assert scenario.cyclic_prefix / scenario.fft_size / scenario.subcarrier_spacing >= 200 / 3e8


@pytest.mark.slow
def test_an_untraded_limit_on_the_apsl_is_warned_of(tmp_path):
    """Unimodular cp-ofdm has a fixed spectrum, and so nothing to trade."""
    options = {"waveform": "cp-ofdm", "sequence": "discrete", "phases": 16, "papr_limit_db": 6, "effort": "quick"}
    with pytest.warns(UserWarning, match=r"the APSL is 9\.\d dB below its limit"):
        gofdm.optimize(SMALL, apsl_limit_db=-4, **options)
    with pytest.warns(UserWarning, match="in 1 of 2 designs the APSL is far below its limit"):
        gofdm.sweep(SMALL, {"apsl_limit_db": [-4, -12]}, tmp_path, **options)


@pytest.mark.slow
def test_many_phases_trade_the_apsl_for_the_cpsl_on_the_air():
    """With 64 phases the rounding to the alphabet sets the CPSL, and the trade gains less than designs differ by."""
    scenario = gofdm.Scenario.for_radar(28e9, 150, 40, 12, groups=4, sidelobe_start=18, neighbours=(0, 300))
    free, held = (
        gofdm.optimize(scenario, sequence="discrete", phases=1024, papr_limit_db=3, apsl_limit_db=limit).metrics
        for limit in (None, -30)
    )
    assert held.cpsl_db < free.cpsl_db
    assert free.apsl_db < held.apsl_db <= -30
