"""The native plan against direct sums and finite differences, on every instruction set that runs here."""

import itertools
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pytest

import gofdm_native as gofdm
import oracle
from cases import AWKWARD, SMALL
from gofdm_native import _core
from gofdm_native._backend.kernel import FULL_SAMPLING, Levels, LossSettings, Sampling, evaluate_at, plan_options
from gofdm_native._scenario.scenario import native

awkward = pytest.mark.parametrize("scenario", AWKWARD.values(), ids=AWKWARD)


def objectives(scenario):
    mask = np.random.default_rng(5).uniform(0, 9, scenario.fft_size // 2 + 1)
    return [
        gofdm.Objective(),
        gofdm.Objective(apsl_weight=0.8, papr_limit_db=None, sidelobe_mask_db=mask),
        gofdm.Objective(norm=16, papr_penalty=0.3, sidelobe_mask_db=mask),
        gofdm.Objective(norm=6, apsl_weight=0.2),
        gofdm.Objective(norm=2.5, papr_limit_db=90),
    ]


def slope(function, grid, direction, step=1e-6):
    return (function(grid + step * direction) - function(grid - step * direction)) / (2 * step)


def evaluator(scenario, sampling=FULL_SAMPLING, **changes):
    """The native plan in float64, with the options that only the optimisers set."""
    options = plan_options(sampling=sampling, double=True)
    for name, value in changes.items():
        setattr(options, name, value)
    plan = _core.Plan(native(scenario), options)

    def evaluate(grid, squared_excess=False, **settings):
        gradient, shared = np.empty_like(grid), _core.SharedObjective(squared_excess=squared_excess)
        table = LossSettings(papr_limit_db=2.0, **settings).table()
        levels = evaluate_at(plan, grid, table, shared, gradient)
        return Levels(*(column[0] for column in levels)), gradient

    return evaluate


def assert_metrics(grid, scenario):
    found = asdict(gofdm.evaluate(grid, scenario))
    for name, value in oracle.metrics(grid, scenario).items():
        assert found[name] == pytest.approx(value, abs=1e-9), name


@cache
def direct_metrics(scenario):
    return tuple(oracle.metrics(oracle.random_grid(scenario), scenario).values())[:4]


@awkward
def test_metrics_and_ambiguity_equal_the_direct_sum(scenario, instruction_set):
    grid = oracle.random_grid(scenario)
    assert_metrics(grid, scenario)
    expected = oracle.ambiguity(grid, scenario)
    for p, q in [(0, 0), (0, scenario.groups - 1), (scenario.groups - 1, 0)]:
        np.testing.assert_allclose(gofdm.ambiguity(grid, scenario, p, q), expected[p, q], atol=1e-12)


@awkward
def test_loss_and_gradient_in_both_precisions(scenario, instruction_set):
    grid, direction = oracle.random_grid(scenario), oracle.random_grid(scenario, 1)
    double, single = gofdm.Plan(scenario, "complex128"), gofdm.Plan(scenario, "complex64")
    for objective in objectives(scenario):
        loss, gradient = double.loss_and_gradient(grid, objective)
        assert loss == pytest.approx(oracle.loss(grid, scenario, objective), abs=1e-9)
        expected = slope(lambda x, o=objective: double.loss_and_gradient(x, o)[0], grid, direction)
        assert np.vdot(gradient, direction).real == pytest.approx(expected, abs=1e-6)
        rough_loss, rough = single.loss_and_gradient(grid, objective)
        assert rough.dtype == np.complex64
        assert rough_loss == pytest.approx(loss, abs=1e-4)
        if objective.norm:  # a maximum may sit on either of two cells that nearly tie
            assert np.linalg.norm(rough - gradient) <= 1e-4 * np.linalg.norm(gradient)


def test_single_precision_gradient_of_the_maximum(instruction_set):
    scenario = AWKWARD["sparse pilots"]
    grid = oracle.random_grid(scenario)
    objective = gofdm.Objective(apsl_weight=0)
    single, double = (gofdm.Plan(scenario, t).loss_and_gradient(grid, objective)[1] for t in ("F", "D"))
    np.testing.assert_allclose(single, double, atol=1e-5)


@pytest.mark.parametrize("seed", range(60))
def test_random_scenarios(seed):
    scenario = oracle.random_scenario(seed)
    grid, direction = oracle.random_grid(scenario, seed), oracle.random_grid(scenario, seed + 1)
    assert_metrics(grid, scenario)
    objective = objectives(scenario)[seed % 5]
    loss, gradient = gofdm.Plan(scenario, "complex128").loss_and_gradient(grid, objective)
    assert loss == pytest.approx(oracle.loss(grid, scenario, objective), abs=1e-9)
    expected = slope(lambda x: oracle.loss(x, scenario, objective), grid, direction)
    assert np.vdot(gradient, direction).real == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_every_route_on_random_patterns(seed):
    scenario = oracle.random_pattern(seed)
    grid, direction = oracle.random_grid(scenario, seed), oracle.random_grid(scenario, seed + 1)
    assert_metrics(grid, scenario)
    found = gofdm.ambiguity(grid, scenario, scenario.groups - 1, 0)
    np.testing.assert_allclose(found, oracle.ambiguity(grid, scenario)[-1, 0], atol=1e-9)
    objective = gofdm.Objective(norm=[None, 6, 16][seed % 3])
    norms = dict.fromkeys(["auto_norm", "cross_norm", "papr_norm"], objective.norm or np.inf)
    loss = oracle.loss(grid, scenario, objective)
    expected = slope(lambda x: oracle.loss(x, scenario, objective), grid, direction)
    for split, prune in itertools.product([_core.Shortcut.always, _core.Shortcut.never], repeat=2):
        levels, gradient = evaluator(scenario, split_doppler=split, prune_delays=prune)(grid, **norms)
        assert levels.loss == pytest.approx(loss, abs=1e-9)
        assert np.vdot(gradient, direction).real == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("subcarriers", "fft_size"), [(330, 1024), (600, 1280), (640, 1350), (1030, 2100), (1400, 1536), (700, 1409)]
)
def test_rows_that_outgrow_the_cache(subcarriers, fft_size, instruction_set):
    scenario = gofdm.Scenario(
        groups=2, symbols=1, subcarriers=subcarriers, fft_size=fft_size, doppler_bins=3, oversampling=1
    )
    grid, direction = oracle.random_grid(scenario), oracle.random_grid(scenario, 1)
    evaluate = evaluator(scenario)
    smooth = {"auto_norm": 16, "cross_norm": 8}
    for form in ({}, smooth | {"papr_norm": 32}, smooth | {"squared_excess": True}):
        levels, gradient = evaluate(grid, **form)
        expected = slope(lambda x, f=form: evaluate(x, **f)[0].loss, grid, direction)
        assert np.vdot(gradient, direction).real == pytest.approx(expected, abs=1e-6)
        assert levels[1:5] == pytest.approx(direct_metrics(scenario), abs=1e-9)


@pytest.mark.parametrize("pairing", ["all", "staggered", "half"])
@pytest.mark.parametrize("groups", [2, 5, 6])
def test_the_optimisers_coarse_loss(groups, pairing, instruction_set):
    scenario = replace(SMALL, groups=groups, doppler_bins=groups - 1)
    grid, direction = oracle.random_grid(scenario), oracle.random_grid(scenario, 1)
    form = {"auto_norm": 32, "cross_norm": 12, "squared_excess": True}
    whole, tiled = (evaluator(scenario, Sampling(32, 48, pairing), batch_bytes=size) for size in (0, 1))
    levels, gradient = whole(grid, **form)
    expected = slope(lambda x: whole(x, **form)[0].loss, grid, direction)
    assert np.vdot(gradient, direction).real == pytest.approx(expected, abs=1e-6)
    assert -3 < levels.cpsl_db - oracle.metrics(grid, scenario)["cpsl_db"] < 1e-9  # its cells are among the exact ones
    np.testing.assert_allclose(tiled(grid, **form)[1], gradient, atol=1e-12)


@pytest.mark.parametrize(("subcarriers", "fft_size"), [(12, 128), (25, 256), (14, 96), (30, 512)])
def test_screening_is_exact_where_all_peaks_are_nearly_equal(subcarriers, fft_size, instruction_set):
    scenario = gofdm.Scenario(groups=8, symbols=2, subcarriers=subcarriers, fft_size=fft_size, doppler_bins=4)
    grid = gofdm.optimize(scenario, sequence="free", effort="quick", papr_limit_db=None).grid
    for seed in range(6):  # each nudge makes another cell the highest
        nudged = grid + 3e-3 * oracle.random_grid(scenario, seed)
        rows = [gofdm.ambiguity(nudged, scenario, p, q) for p in range(8) for q in range(8) if p != q]
        assert gofdm.evaluate(nudged, scenario).cpsl_db == pytest.approx(20 * np.log10(np.abs(rows).max()), abs=1e-10)


@pytest.mark.parametrize("max_delay", [9, 40, 120, 250])
def test_screening_is_exact_in_a_zone(max_delay, instruction_set):
    scenario = gofdm.Scenario(groups=9, symbols=2, subcarriers=40, fft_size=512, doppler_bins=4, max_delay=max_delay)
    for seed in range(8):
        grid = oracle.random_grid(scenario, seed) * np.hanning(42)[1:-1] ** (seed % 4)  # a taper tightens the bound
        rows = [gofdm.ambiguity(grid, scenario, p, q) for p in range(9) for q in range(9) if p != q]
        expected = 20 * np.log10(np.abs(rows)[..., np.arange(-max_delay, max_delay + 1)].max())
        assert gofdm.evaluate(grid, scenario).cpsl_db == pytest.approx(expected, abs=1e-9)


def test_screening_finds_a_peak_between_its_coarse_points():
    scenario = gofdm.Scenario(groups=9, symbols=1, subcarriers=32, fft_size=512, doppler_bins=1)
    bins = np.arange(32)
    for delay in range(16):
        grid = oracle.random_grid(scenario, delay)
        grid[:, 0, [0, -1]] *= 30  # energy at the band's edges gives the sharpest peaks
        grid[8, 0] = grid[7, 0] * np.exp(2j * np.pi * bins * delay / 512)
        assert gofdm.evaluate(grid, scenario).cpsl_db == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("norm", [None, 32])
def test_results_do_not_depend_on_the_threads(norm, monkeypatch):
    monkeypatch.setenv("GOFDM_OVERSUBSCRIBE", "1")
    scenario = gofdm.Scenario(groups=11, symbols=5, subcarriers=50, fft_size=512)
    grid, objective = oracle.random_grid(scenario), gofdm.Objective(norm=norm)
    first, *others = (gofdm.Plan(scenario, threads=t).loss_and_gradient(grid, objective) for t in (1, 2, 7, 64))
    for loss, gradient in others:
        assert loss == first[0]
        assert np.array_equal(gradient, first[1])


def test_a_plan_forgets_its_last_evaluation():
    grid, plan = oracle.random_grid(SMALL), gofdm.Plan(SMALL)
    first = [plan.loss_and_gradient(grid, objective)[1] for objective in objectives(SMALL)]
    again = [plan.loss_and_gradient(grid, objective)[1] for objective in reversed(objectives(SMALL))]
    assert np.array_equal(first, again[::-1])


@pytest.mark.parametrize("norm", [None, 8])
def test_tiles_that_are_multiplied_together(norm, instruction_set):
    scenario = gofdm.Scenario(groups=37, symbols=3, subcarriers=19, fft_size=40, doppler_bins=3, oversampling=1)
    grid, direction = oracle.random_grid(scenario), oracle.random_grid(scenario, 1)
    objective = gofdm.Objective(norm=norm)
    loss, gradient = gofdm.Plan(scenario, "complex128").loss_and_gradient(grid, objective)
    assert loss == pytest.approx(oracle.loss(grid, scenario, objective), abs=1e-9)
    expected = slope(lambda x: oracle.loss(x, scenario, objective), grid, direction)
    assert np.vdot(gradient, direction).real == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("fft_size", [48, 49, 64, 65, 96, 97, 130, 256])
def test_an_even_norm_is_exact_on_either_side_of_its_degree(fft_size, instruction_set):
    """With 17 subcarriers |AF|^p has the degree 8p, and the plan may sum it on fewer points only above that."""
    scenario = gofdm.Scenario(groups=3, symbols=2, subcarriers=17, fft_size=fft_size, doppler_bins=3, oversampling=1)
    grid, direction = oracle.random_grid(scenario), oracle.random_grid(scenario, 1)
    grid[..., [0, -1]] *= 5  # the band's edges make the highest degree
    plan = gofdm.Plan(scenario, "complex128")
    for norm in (2, 4, 5, 6, 8, None, 12, 2):
        objective = gofdm.Objective(norm=norm)
        loss, gradient = plan.loss_and_gradient(grid, objective)
        assert loss == pytest.approx(oracle.loss(grid, scenario, objective), abs=1e-10)
        expected = slope(lambda x, o=objective: oracle.loss(x, scenario, o), grid, direction)
        assert np.vdot(gradient, direction).real == pytest.approx(expected, abs=1e-6)


def test_a_very_high_norm_tends_to_the_maximum():
    grid, plan = oracle.random_grid(SMALL), gofdm.Plan(SMALL)
    hard = plan.loss_and_gradient(grid)[0]
    for norm in (4096, 1e5, 1e9):
        loss, gradient = plan.loss_and_gradient(grid, gofdm.Objective(norm=norm))
        assert loss == pytest.approx(hard, abs=0.01)
        assert np.isfinite(gradient).all()


def test_groups_on_separate_symbols_have_no_cross_ambiguity():
    scenario = replace(SMALL, groups=2)
    grid = oracle.random_grid(scenario) * np.eye(2)[:, :, None]
    metrics = gofdm.evaluate(grid, scenario)
    assert metrics.cpsl_db == -np.inf
    assert metrics.papr_db == pytest.approx(oracle.metrics(grid, scenario)["papr_db"])
    assert metrics.frame_papr_db == pytest.approx(metrics.papr_db + 10 * np.log10(2))
    for objective in objectives(scenario):
        loss, gradient = gofdm.Plan(scenario).loss_and_gradient(grid, objective)
        assert loss == pytest.approx(oracle.loss(grid, scenario, objective), abs=1e-4)
        assert np.isfinite(gradient).all()


@awkward
def test_modulate(scenario):
    grid = oracle.random_grid(scenario)
    body = oracle.samples(grid, scenario)
    expected = np.concatenate([body[..., scenario.fft_size - scenario.cyclic_prefix :], body], axis=-1)
    np.testing.assert_allclose(gofdm.modulate(grid, scenario), expected, atol=1e-11)


@pytest.mark.parametrize("name", ["gaps, unsorted", "wrapped", "staggered"])
def test_the_rms_bandwidth_is_the_curvature_of_the_main_lobe(name):
    s, delay = AWKWARD[name], 1e-9
    grid = oracle.random_grid(s)
    bins = (np.array(s.subcarrier_indices) + s.fft_size // 2) % s.fft_size - s.fft_size // 2
    power = abs(grid) ** 2 / (abs(grid) ** 2).sum(axis=(1, 2), keepdims=True)
    lobe = abs((power * np.exp(2j * np.pi * bins * s.subcarrier_spacing * delay)).sum(axis=(1, 2)))
    expected = np.sqrt(1 - lobe.max() ** 2) / (2 * np.pi * delay)
    assert gofdm.evaluate(grid, s).rms_bandwidth == pytest.approx(expected, rel=1e-4)


def test_mainlobe_width_of_a_flat_and_a_hann_spectrum():
    scenario = gofdm.Scenario(groups=1, symbols=1, subcarriers=64, fft_size=1024)
    assert gofdm.evaluate(np.ones((1, 1, 64)), scenario).mainlobe_width == 1
    assert gofdm.evaluate(np.sin(np.pi * np.arange(64) / 64)[None, None], scenario).mainlobe_width == 2


def test_an_instruction_set_that_does_not_run_is_refused(monkeypatch):
    monkeypatch.setenv("GOFDM_ISA", "altivec")
    with pytest.raises(ValueError, match=r"GOFDM_ISA is 'altivec'.*use one of"):
        gofdm.Plan(SMALL)


@pytest.mark.parametrize(
    ("grid", "cause"),
    [(np.ones(3, np.complex64), "has 3 values"), (np.ones((2, 2, 4)), "complex64"), (12345, "must be an array")],
)
def test_the_core_checks_each_array_on_the_host(grid, cause):
    plan = _core.Plan(native(gofdm.Scenario(groups=2, symbols=2, subcarriers=4, fft_size=16)), plan_options())
    with pytest.raises(ValueError, match=cause):
        evaluate_at(plan, grid, LossSettings().table(), _core.SharedObjective())
