"""Pulse codes against numpy.correlate, and the lowest PAPR against the envelope itself."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import gofdm_native as gofdm
import oracle
from cases import SMALL
from gofdm_native._studies import worker
from gofdm_native._studies.points import request_of
from test_kernels import evaluator, slope


def sidelobes(chips, max_lag=None):
    """The magnitudes of the autocorrelations' sidelobes, and of the cross-correlations."""
    lags = np.abs(np.arange(1 - chips.shape[1], chips.shape[1]))
    zone, autos, crosses = lags <= (max_lag or lags.max()), [], [[0]]
    for (p, a), (q, b) in itertools.product(enumerate(chips), repeat=2):
        (autos if p == q else crosses).append(np.abs(np.correlate(a, b, "full"))[zone & ((lags > 0) | (p != q))])
    return np.concatenate(autos), np.concatenate(crosses)


def peak(design):
    return max(each.max() for each in sidelobes(design.sequences[:, 0], design.scenario.max_delay))


def multisine(tones):
    return gofdm.Scenario(groups=1, symbols=1, subcarriers=tones, fft_size=16 * tones, doppler_bins=1)


@pytest.mark.parametrize(("length", "groups", "max_lag"), [(2, 1, None), (37, 1, None), (130, 1, 40), (53, 3, 30)])
def test_the_metrics_are_those_of_the_aperiodic_correlations(length, groups, max_lag, instruction_set):
    design = gofdm.optimize_pulse(length, groups, max_lag, effort="quick", sequence="free", papr_limit_db=1)
    chips, m = design.sequences[:, 0], design.metrics
    autos, crosses = sidelobes(chips / np.linalg.norm(chips, axis=1, keepdims=True), max_lag)
    assert 10 ** (m.apsl_db / 20) == pytest.approx(autos.max())
    assert 10 ** (m.cpsl_db / 20) == pytest.approx(crosses.max())
    assert 10 ** (m.auto_isl_db / 10) == pytest.approx(np.mean(autos**2))
    power = np.abs(chips) ** 2
    assert m.papr_db == pytest.approx(10 * np.log10((power.max(axis=1) / power.mean(axis=1)).max()))
    assert m.papr_db <= 1
    assert m.papr_db > 0.9 or length == 2  # the limit is used, unless there is hardly anything to gain
    samples = design.samples()
    np.testing.assert_allclose(
        samples / samples[:, :1] * chips[:, :1], np.pad(chips, [(0, 0), (0, samples.shape[1] - length)]), atol=1e-9
    )


@pytest.mark.parametrize(("norm", "offset_db"), [(2, 0), (16, 3), (np.inf, -2)])
def test_the_joint_norm_and_its_gradient(norm, offset_db):
    scenario = gofdm.Scenario.for_pulse(11, 2)
    chips = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 11)))
    grid, direction, evaluate = (
        np.fft.fft(chips, scenario.fft_size)[:, None],
        oracle.random_grid(scenario),
        evaluator(scenario),
    )
    settings = {"joint": 1, "cross_offset_db": offset_db, "auto_norm": norm, "cross_norm": norm, "papr_penalty": 0}
    (levels, gradient), (autos, crosses) = evaluate(grid, **settings), sidelobes(chips)
    cells = np.concatenate([autos, crosses * 10 ** (offset_db / 20)]) / 11
    assert levels.loss == pytest.approx(20 * np.log10(np.linalg.norm(cells, norm)))
    expected = slope(lambda x: evaluate(x, **settings)[0].loss, grid, direction)
    assert np.vdot(gradient, direction).real == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("subcarriers", "fft_size"), [(256, 256), (301, 768), (13, 208), (61, 976), (700, 1280)])
def test_a_lone_row_has_the_loss_and_gradient_of_the_direct_sum(subcarriers, fft_size, instruction_set):
    """Such a row is split over the vector lanes."""
    scenario = replace(multisine(subcarriers), fft_size=fft_size, max_delay=fft_size // 3, oversampling=1)
    grid, direction = oracle.random_grid(scenario), oracle.random_grid(scenario, 1)
    objective = gofdm.Objective(norm=8, sidelobe_mask_db=np.linspace(0, 9, fft_size // 2 + 1))
    expected = slope(lambda x: oracle.loss(x, scenario, objective), grid, direction)
    for dtype, tolerance in (("complex128", 1e-6), ("complex64", 1e-3)):
        loss, gradient = gofdm.Plan(scenario, dtype).loss_and_gradient(grid, objective)
        assert loss == pytest.approx(oracle.loss(grid, scenario, objective), abs=tolerance)
        assert np.vdot(gradient, direction).real == pytest.approx(expected, rel=10 * tolerance)


@pytest.mark.parametrize("length", [400, 211])
@pytest.mark.parametrize("init", ["frank", "chirp"])
def test_a_structured_start_ends_below_a_frank_code(length, init, instruction_set):
    design = gofdm.optimize_pulse(length, init=init, effort="quick")
    np.testing.assert_allclose(np.abs(design.sequences), 1)
    assert peak(design) < np.sqrt(length) / np.pi / 2  # half of that code's peak sidelobe
    assert design.metrics.papr_db == pytest.approx(0, abs=1e-9) == design.history["papr_db"][-1].round(4)


def test_the_frank_start_is_franks_code():
    (chips,) = request_of(gofdm.Scenario.for_pulse(25), {"init": "frank"}).start().sequences[0]
    np.testing.assert_allclose(chips, np.exp(2j * np.pi / 5 * np.outer(range(5), range(5)).ravel()), atol=1e-9)


def test_a_set_has_one_level_and_its_energy_reaches_the_bound():
    metrics = gofdm.optimize_pulse(48, 3).metrics
    assert metrics.apsl_db == pytest.approx(metrics.cpsl_db, abs=0.1)
    energy = sum(
        np.sum(each**2) for each in sidelobes(gofdm.optimize_pulse(48, 3, sidelobes="integrated").sequences[:, 0])
    )
    assert energy == pytest.approx(48**2 * 3 * 2, rel=1e-3)  # N²·D·(D − 1), after He, Stoica and Li


def test_the_barker_code_is_found():
    for sidelobes_kind in ("peak", "integrated"):
        design = gofdm.optimize_pulse(13, sidelobes=sidelobes_kind, sequence="discrete", phases=2, effort="quick")
        assert peak(design) == pytest.approx(1)


def test_a_pulse_code_in_files_checkpoints_batches_and_the_command(tmp_path, command):
    design = gofdm.optimize_pulse(40, 2, 20, effort="quick")
    for name in ("code.npz", "code.mat"):
        design.save(tmp_path / name)
        assert (gofdm.load(tmp_path / name).scenario, gofdm.load(tmp_path / name).metrics) == (
            design.scenario,
            design.metrics,
        )
    assert design.save(tmp_path / "code.sigmf")["papr_db"] == pytest.approx(0, abs=1e-4)
    assert gofdm.read(tmp_path / "code.sigmf", quiet=True).metrics.cpsl_db == pytest.approx(
        design.metrics.cpsl_db, abs=1e-3
    )
    stopped = {"effort": "quick", "checkpoint": tmp_path / "run.npz"}
    gofdm.optimize_pulse(40, 2, 20, callback=lambda progress: progress.step == 40, **stopped)
    assert np.array_equal(gofdm.optimize_pulse(40, 2, 20, **stopped).sequences, design.sequences)
    points = [{"pulse_length": 40, "seed": seed, "effort": "quick"} for seed in (1, 0)]
    batch = worker.compute(
        [request_of(gofdm.Scenario.for_pulse(99, 2, 20), each) for each in points], worker.Placement("cpu")
    )
    assert np.array_equal(batch[1].sequences, design.sequences)
    found = command.json("optimize", "--pulse-length", 40, "--groups", 2, "--max-delay", 20, "--effort", "quick")
    assert found["metrics"]["cpsl_db"] == pytest.approx(design.metrics.cpsl_db)
    assert peak(gofdm.optimize_pulse(40, 2, 20, init=design.sequences[:, 0], effort="quick")) <= peak(design) * (
        1 + 1e-5
    )
    assert design.plot().axes[0].get_xlabel() == "lag (chips)"


def test_a_plan_counts_the_chips_alone_in_the_papr():
    design = gofdm.optimize_pulse(20, effort="quick")
    loss = gofdm.Plan(design.scenario, "complex128").loss_and_gradient(design.grid, gofdm.Objective(papr_limit_db=0.1))[
        0
    ]
    assert loss == pytest.approx(design.metrics.apsl_db / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gofdm.optimize_pulse(1), "length must be at least 2"),
        (lambda: gofdm.optimize_pulse(10**9), "length must be at most"),
        (lambda: gofdm.optimize_pulse(9, max_lag=0), "max_lag must be at least 1"),
        (lambda: gofdm.optimize_pulse(9, waveform="ftn-s-ofdm"), "ftn-s-ofdm does not apply to a pulse code"),
        (lambda: gofdm.optimize_pulse(9, fdss="rrc"), "fdss does not apply"),
        (lambda: gofdm.optimize_pulse(9, aclr_limit_db=30), "spectrum does not apply"),
        (lambda: gofdm.optimize_pulse(9, init=np.ones(8)), r"init has shape \(1, 1, 8\)"),
        (lambda: replace(gofdm.Scenario.for_pulse(9), symbols=2), "keeps the symbols"),
        (lambda: replace(gofdm.Scenario.for_pulse(9), pulse_length=50), "does not fit"),
        (lambda: gofdm.optimize_pulse(9).samples(64), "take the chips from design.sequences"),
        (lambda: gofdm.baseline("cp-ofdm-zc", gofdm.Scenario.for_pulse(9)), "no baseline for a pulse"),
        (lambda: gofdm.optimize_filter(gofdm.optimize_pulse(9)), "pulse code"),
        (lambda: gofdm.optimize(SMALL, papr_limit_db="lowest", apsl_weight=0.5), "apsl_weight does not apply"),
    ],
)
def test_what_does_not_apply_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_lowest_papr_of_64_tones(command):
    design = gofdm.optimize(multisine(64), waveform="cp-ofdm", papr_limit_db="lowest")
    power = np.abs(np.fft.ifft(design.grid[0, 0], 1024)) ** 2
    assert 10 * np.log10(power.max() / power.mean()) < 0.66
    assert (design.feasible, design.settings["papr_limit_db"]) == (True, "lowest")
    sizes = "--groups", 1, "--symbols", 1, "--subcarriers", 64, "--fft-size", 1024, "--doppler-bins", 1
    found = command.json("optimize", *sizes, "--waveform", "cp-ofdm", "--papr-limit-db", "lowest")
    assert found["metrics"]["papr_db"] == pytest.approx(design.metrics.papr_db)


@pytest.mark.parametrize(
    ("limits", "papr_db"),
    [({"cpsl_limit_db": -17}, 1.2), ({"cpsl_limit_db": -16, "apsl_limit_db": -16, "aclr_limit_db": 28}, 1.6)],
)
def test_the_lowest_papr_meets_the_other_limits(limits, papr_db, tmp_path):
    """Here each dB of ACLR costs a dB of PAPR."""
    scenario = gofdm.Scenario(groups=2, symbols=2, subcarriers=36, fft_size=256, doppler_bins=3)
    arguments = {"waveform": "dft-s-ofdm", "papr_limit_db": "lowest", "checkpoint": tmp_path / "run.npz"} | limits
    gofdm.optimize(scenario, callback=lambda progress: progress.step == 40, **arguments)
    design = gofdm.optimize(scenario, **arguments)
    found = oracle.metrics(design.grid, design.scenario)
    assert design.feasible
    assert found["cpsl_db"] <= limits["cpsl_limit_db"]
    assert max(found["papr_db"], found["frame_papr_db"]) < papr_db


def test_the_lowest_papr_warns_of_a_level_that_it_left_free():
    with pytest.warns(UserWarning, match="the CPSL is .* also give cpsl_limit_db"):
        gofdm.optimize(replace(SMALL, subcarriers=48, fft_size=512), waveform="cp-ofdm", papr_limit_db="lowest")
