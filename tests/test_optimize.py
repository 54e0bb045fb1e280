"""The optimisers on small problems."""

import warnings
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

import gofdm_native as gofdm
import oracle
from cases import AWKWARD, SMALL, WAVEFORMS
from gofdm_native._backend.arrays import HOST
from gofdm_native._limits.aclr import AclrTerm
from gofdm_native._limits.term import Gradients, Stage, Trace
from gofdm_native._optimize.discrete.relaxation import Relaxation
from gofdm_native._optimize.problem import Problem
from gofdm_native._optimize.starts import Candidate
from gofdm_native._signal.baselines import DoesNotFitError
from gofdm_native._studies.points import request_of


def mean_level(design):
    return (design.metrics.apsl_db + design.metrics.cpsl_db) / 2


@pytest.mark.parametrize("fdss", [None, "rrc", "optimize"])
@pytest.mark.parametrize("sequence", ["free", "unimodular"])
@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_design_is_what_it_says(waveform, sequence, fdss):
    design = gofdm.optimize(SMALL, waveform=waveform, sequence=sequence, fdss=fdss, papr_limit_db=4, effort="quick")
    np.testing.assert_allclose(design.grid, oracle.grid_of(design), atol=1e-12)
    for name, value in oracle.metrics(design.grid, SMALL).items():
        assert getattr(design.metrics, name) == pytest.approx(value, abs=1e-9)
    assert design.feasible
    assert max(design.metrics.papr_db, design.metrics.frame_papr_db) <= 4
    assert mean_level(design) < mean_level(gofdm.baseline("cp-ofdm-gold", SMALL)) - (0.3 if fdss == "rrc" else 1)
    if sequence == "unimodular":
        np.testing.assert_allclose(abs(design.sequences), 1, atol=1e-15)
        assert (np.ptp(design.fdss) > 0.01) == (fdss is not None)


@pytest.mark.parametrize("scenario", AWKWARD.values(), ids=AWKWARD)
def test_every_scenario_improves_on_its_start(scenario):
    with warnings.catch_warnings(action="ignore"):  # a random start may lose too much in the windows
        start = gofdm.optimize(scenario, papr_limit_db=None, method=gofdm.AWSGNet(steps=1))
    design = gofdm.optimize(scenario, papr_limit_db=3, effort="quick")
    plan, levels = gofdm.Plan(scenario), gofdm.Objective(papr_limit_db=None)
    assert design.feasible
    assert plan.loss_and_gradient(design.grid, levels)[0] < plan.loss_and_gradient(start.grid, levels)[0] - 0.5


def problem_from(start, scenario=SMALL, **rest):
    waveform = gofdm.Waveform("dftn-s-otfs")
    return Problem(
        [
            replace(
                request_of(scenario, {"waveform": waveform, "fdss": "optimize", "init": start.sequences} | rest),
                fdss=start.fdss,
            )
        ],
        HOST,
    )


@pytest.mark.parametrize("phases", [2, 3, 4, 8])
def test_the_terms_outside_the_plan_have_the_right_gradient(phases):
    rng, scenario = np.random.default_rng(0), replace(SMALL, range_window="hann")
    start = Candidate(0.6 * np.exp(6j * rng.random((3, 4, 24))), 2 - np.hanning(12))
    relaxation = Relaxation(problem_from(start, scenario, sequence="discrete", phases=phases), phases)
    chain, x, terms = relaxation.chain, relaxation.start().descent.x, relaxation.loss.terms[2:]
    assert [type(term).__name__ for term in terms] == ["WindowTerm", "AlphabetTerm", "InBandTerm"]
    for term in terms:
        trace, prepared = chain.forward(x), term.prepared(term.start(), Stage(alphabet_penalty_db=20))
        gradient = chain.adjoint(Gradients(0 * trace.grid).plus(term.evaluate(trace, prepared).gradients))[0]
        assert gradient.any()
        for direction in (np.sign(gradient), rng.normal(size=x.size).astype(np.float32)):
            ahead, behind = (term.evaluate(chain.forward(x + h * direction), prepared).value[0] for h in (3e-3, -3e-3))
            assert gradient @ direction == pytest.approx((ahead - behind) / 6e-3, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize(("size", "optimum"), [(3, 1 / 2), (5, 6**-0.5), (7, 8**-0.5)])
def test_known_optima(size, optimum):
    """With all integer shifts the sidelobes' powers sum to N − 1, so the best has all N² − 1 at 1/(N + 1)."""
    scenario = gofdm.Scenario(
        groups=1,
        symbols=1,
        subcarriers=size,
        fft_size=size,
        doppler_bins=size,
        max_doppler=size // 2 * 120e3,
        oversampling=1,
    )
    designs = (gofdm.optimize(scenario, sequence="free", papr_limit_db=None, seed=seed) for seed in range(24))
    gaps = (design.metrics.apsl_db - 20 * np.log10(optimum) for design in designs)
    assert any(-1e-9 < gap < 0.05 for gap in gaps)


def test_free_sequences_give_one_grid_under_every_waveform():
    first, *others = (gofdm.optimize(SMALL, waveform=name, sequence="free", effort="quick") for name in WAVEFORMS)
    for design in others:
        np.testing.assert_allclose(design.grid, first.grid, atol=1e-9)


def test_a_rank_deficient_custom_waveform_still_optimises():
    b = np.random.default_rng(0).normal(size=(12, 8))
    design = gofdm.optimize(SMALL, waveform=gofdm.Waveform.custom(np.eye(2), b), sequence="free", papr_limit_db=None)
    np.testing.assert_allclose(design.grid, design.sequences @ b.T, atol=1e-12)
    assert design.history["loss"][-1] < design.history["loss"][0] - 1


def test_the_weight_trades_one_level_for_the_other():
    low, high = (gofdm.optimize(SMALL, apsl_weight=weight, papr_limit_db=None).metrics for weight in (0, 1))
    assert high.apsl_db < low.apsl_db - 3
    assert low.cpsl_db < high.cpsl_db - 3


def test_the_seed_alone_decides_the_design(monkeypatch):
    monkeypatch.setenv("GOFDM_OVERSUBSCRIBE", "1")
    scenario = replace(SMALL, groups=9, subcarriers=40, fft_size=256)
    one, three, other = (
        gofdm.optimize(scenario, effort="quick", threads=t, seed=s) for t, s in [(1, 4), (3, 4), (1, 5)]
    )
    assert np.array_equal(one.sequences, three.sequences)
    assert not np.allclose(one.sequences, other.sequences)


@pytest.mark.parametrize("init", ["zc", "gold", np.ones((3, 2, 24)), gofdm.baseline("cp-ofdm-zc", SMALL)])
def test_starts(init):
    design = gofdm.optimize(SMALL, init=init, papr_limit_db=3)
    assert design.feasible
    assert mean_level(design) < -13


@pytest.mark.parametrize("sequence", ["unimodular", "free", "discrete"])
@pytest.mark.parametrize("one_group", [np.ones((2, 24)), np.exp(1j * np.arange(48.0).reshape(2, 24) ** 2)])
def test_equal_groups_come_apart_whatever_the_rounding(one_group, sequence, instruction_set):
    arguments = {"sequence": sequence, "phases": 16 if sequence == "discrete" else 4, "effort": "quick"}
    design = gofdm.optimize(SMALL, init=np.stack([one_group] * 3), papr_limit_db=4, **arguments)
    assert design.metrics.cpsl_db < -10


@pytest.mark.parametrize(("sequence", "limit"), [("unimodular", 5), ("free", 3), ("discrete", 7)])
def test_a_pulse_is_no_dead_end(sequence, limit):
    """Its PAPR is the highest there is, so the loss is huge, flat and concave around it."""
    scenario = gofdm.Scenario(groups=4, symbols=2, subcarriers=48, fft_size=256, doppler_bins=3)
    arguments = {"waveform": "cp-ofdm", "sequence": sequence, "papr_limit_db": limit, "effort": "quick"}
    design = gofdm.optimize(scenario, init=np.ones((4, 2, 48)), **arguments)
    assert design.feasible
    assert mean_level(design) < mean_level(gofdm.optimize(scenario, **arguments)) + 1


def test_a_warm_start_never_loses(small_design):
    again = gofdm.optimize(SMALL, init=small_design, papr_limit_db=3, effort="quick")
    assert mean_level(again) <= mean_level(small_design) + 1e-4


@pytest.mark.parametrize(("before", "after"), [(None, "rrc"), ("rrc", None), (None, np.linspace(1, 2, 48))])
def test_a_start_with_another_shaping_is_no_worse_than_a_cold_one(before, after):
    scenario = gofdm.Scenario(groups=4, subcarriers=48, fft_size=256, sidelobe_start=7)
    warm = gofdm.optimize(scenario, fdss=after, init=gofdm.optimize(scenario, fdss=before))
    assert warm.metrics.apsl_db < gofdm.optimize(scenario, fdss=after).metrics.apsl_db + 0.5


@pytest.mark.parametrize(
    ("before", "after"),
    [
        pytest.param(
            {"apsl_weight": 0.1},
            {"apsl_weight": 0.9},
            marks=pytest.mark.filterwarnings("ignore:the design has given up its main lobe"),
        ),
        ({"apsl_weight": 0.9}, {}),
        ({"papr_limit_db": 1}, {}),
    ],
)
def test_a_start_for_other_demands_leaves_its_own_optimum(before, after):
    """Without the early stages, each of these ends about 4 dB or more above a cold start."""
    scenario, weight = gofdm.Scenario(groups=6, subcarriers=48, fft_size=256), after.get("apsl_weight", 0.5)
    shared = {"sequence": "free", "effort": "quick", "papr_limit_db": 4}
    start = gofdm.optimize(scenario, **shared | before)
    warm, cold = (gofdm.optimize(scenario, init=init, **shared | after).metrics for init in (start, "random"))
    assert weight * (warm.apsl_db - cold.apsl_db) + (1 - weight) * (warm.cpsl_db - cold.cpsl_db) < 1.5


def test_a_missed_limit_warns_and_keeps_sensible_levels():
    with pytest.warns(UserWarning, match="limit of 0.1 dB was missed"):
        design = gofdm.optimize(SMALL, waveform="cp-ofdm", papr_limit_db=0.1)
    assert not design.feasible
    assert mean_level(design) < mean_level(gofdm.baseline("cp-ofdm-gold", SMALL))
    assert design.metrics.papr_db < 3


@pytest.mark.parametrize("optimizer", ["adam", "rmsprop"])
def test_awsgnet_takes_the_papers_steps(optimizer):
    """Equations 21, 27 and 28, written out here on the public plan."""
    phases, plan = np.random.default_rng(0).uniform(-3, 3, (3, 2, 12)), gofdm.Plan(SMALL, "complex128")
    method = gofdm.AWSGNet(steps=6, learning_rate=0.02, schedule="constant", optimizer=optimizer, papr_penalty=1)
    design = gofdm.optimize(SMALL, waveform="cp-ofdm", method=method, init=np.exp(1j * phases), papr_limit_db=20)
    first = second = 0
    for t, recorded in enumerate(design.history["loss"], 1):
        loss, by_grid = plan.loss_and_gradient(np.exp(1j * phases), gofdm.Objective(papr_limit_db=20))
        assert recorded == pytest.approx(loss, abs=0.02)
        gradient = (by_grid * np.exp(-1j * phases)).imag
        first, second = 0.9 * first + 0.1 * gradient, 0.999 * second + 0.001 * gradient**2
        if optimizer == "adam":
            phases = phases - 0.02 * first / (1 - 0.9**t) / (np.sqrt(second / (1 - 0.999**t)) + 1e-8)
        else:
            phases = phases - 0.02 * gradient / (np.sqrt(second) + 1e-8)
    assert mean_level(design) == pytest.approx(design.history["loss"].min(), abs=1e-4)


@pytest.mark.parametrize(("sequence", "fdss"), [("free", None), ("unimodular", "optimize")])
def test_awsgnet_converges(sequence, fdss):
    design = gofdm.optimize(SMALL, sequence=sequence, fdss=fdss, papr_limit_db=3, method=gofdm.AWSGNet(steps=800))
    assert len(design.history) == 800
    assert design.feasible
    assert mean_level(design) < -12.5


@pytest.mark.parametrize(
    "scenario",
    [SMALL, gofdm.Scenario(groups=2, subcarriers=18, fft_size=64), gofdm.Scenario.for_nr(30e3, 2, comb_offset=[0, 1])],
    ids=["plain", "oversampled", "NR"],
)
def test_the_leakage_has_the_right_gradient(scenario):
    request = request_of(scenario, {"waveform": "cp-ofdm", "aclr_limit_db": 50})
    term, grid = AclrTerm(Problem([request], HOST)), oracle.random_grid(scenario).astype(np.complex64)[None]
    prepared = term.prepared(term.start(), Stage())

    def at(values):
        return term.evaluate(Trace(None, None, None, values), prepared)

    gradient = at(grid).gradients.by_grid
    for direction in (gradient / np.abs(gradient).max(), oracle.random_grid(scenario, 1).astype(np.complex64)):
        slope = (at(grid + 0.01 * direction).value - at(grid - 0.01 * direction).value)[0] / 0.02
        assert np.vdot(gradient, direction).real == pytest.approx(slope, rel=0.01)


def test_a_short_set_beats_zadoff_chu(tmp_path):
    scenario = gofdm.Scenario(groups=30, symbols=1, subcarriers=36, fft_size=512, doppler_bins=1)
    arguments = {"waveform": "cp-ofdm", "apsl_weight": 0, "papr_limit_db": 5}
    design = gofdm.optimize(scenario, **arguments)
    assert design.feasible
    assert oracle.metrics(design.grid, scenario)["cpsl_db"] < -11.4
    gofdm.optimize(scenario, checkpoint=tmp_path / "run.npz", callback=lambda p: p.step == 9, **arguments)
    assert np.array_equal(gofdm.optimize(scenario, checkpoint=tmp_path / "run.npz", **arguments).grid, design.grid)


@pytest.mark.parametrize("seed", range(6))
def test_no_design_loses_to_a_baseline_that_it_could_have_been(seed):
    rng = np.random.default_rng(seed)
    sizes = {"groups": rng.integers(2, 12), "symbols": rng.integers(1, 3), "subcarriers": rng.choice([12, 24, 31, 48])}
    scenario = gofdm.Scenario(**sizes, fft_size=256, doppler_bins=1, max_delay=rng.choice([24, 128]))
    kind = {"sequence": "free"} if seed % 2 else {"waveform": "cp-ofdm"}
    design = gofdm.optimize(scenario, apsl_weight=0, papr_limit_db=None, effort="quick", **kind)
    for name in ("cp-ofdm-zc", "cp-ofdm-gold", "zc-cyclic-shifts"):
        with suppress(DoesNotFitError):  # levels below −120 dB are rounding in single precision
            assert design.metrics.cpsl_db <= max(gofdm.baseline(name, scenario).metrics.cpsl_db + 1e-3, -120)
