import itertools
from dataclasses import replace

import numpy as np
import pytest

import gofdm_native as gofdm
import oracle
from cases import AWKWARD, SMALL, WAVEFORMS
from gofdm_native._backend.arrays import HOST
from gofdm_native._optimize.discrete.exact_search import ExactSearch, SearchState
from gofdm_native._optimize.discrete.selection import Selection, SelectionState
from gofdm_native._optimize.discrete.symbols import Symbols
from gofdm_native._optimize.loss import Loss
from gofdm_native._optimize.method import Status
from gofdm_native._optimize.problem import Problem
from gofdm_native._studies.points import request_of

MEDIUM = gofdm.Scenario(groups=6, symbols=2, subcarriers=48, fft_size=256, doppler_bins=3)


def discrete(scenario, **arguments):
    return gofdm.optimize(scenario, **{"sequence": "discrete", "papr_limit_db": 4.5} | arguments)


def mean_level(design):
    found = oracle.metrics(design.grid, design.scenario)
    return (found["apsl_db"] + found["cpsl_db"]) / 2


def assert_on_alphabet(design, phases):
    np.testing.assert_allclose(design.sequences**phases, -1, atol=1e-12)
    assert np.array_equal(design.sequences, np.exp(1j * np.pi * (2 * design.phase_indices + 1) / phases))
    np.testing.assert_allclose(design.grid, oracle.grid_of(design), atol=1e-11)


@pytest.mark.parametrize("fdss", [None, "optimize"])
@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_every_waveform(waveform, fdss):
    design = discrete(MEDIUM, waveform=waveform, fdss=fdss, effort="quick", papr_limit_db=5)
    assert_on_alphabet(design, 4)
    assert design.feasible
    assert mean_level(design) < mean_level(gofdm.baseline("cp-ofdm-gold", MEDIUM)) - 1.2


@pytest.mark.parametrize("scenario", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.slow
def test_every_scenario(scenario):
    design = discrete(scenario, phases=8, effort="quick", papr_limit_db=5)
    assert_on_alphabet(design, 8)
    found = oracle.metrics(design.grid, scenario)
    assert max(found["papr_db"], found["frame_papr_db"]) <= 5
    levels = gofdm.Objective(papr_limit_db=None)
    # The rival is the best of 10 random sets on the same alphabet and waveform, which need not meet the limit.
    turns = np.random.default_rng(0).integers(8, size=(10, *design.sequences.shape))
    rivals = [oracle.grid_of(replace(design, sequences=design.sequences * 1j ** (each / 2))) for each in turns]
    assert oracle.loss(design.grid, scenario, levels) < min(oracle.loss(grid, scenario, levels) for grid in rivals)


def test_more_phases_give_better_levels():
    designs = {phases: discrete(MEDIUM, phases=phases) for phases in (2, 4, 16, 64)}
    for phases, design in designs.items():
        assert_on_alphabet(design, phases)
    means = [mean_level(design) for design in designs.values()]
    assert means == sorted(means, reverse=True)


# The best of so few sequences can have no main lobe.
GIVES_UP_MAIN_LOBE = pytest.mark.filterwarnings("ignore:the design has given up its main lobe")


@pytest.mark.parametrize(
    ("sizes", "waveform", "phases", "limit"),
    [
        pytest.param((2, 1, 6), "dft-s-ofdm", 2, None, marks=GIVES_UP_MAIN_LOBE),
        pytest.param((2, 1, 4), "dft-s-ofdm", 4, 3.5, marks=GIVES_UP_MAIN_LOBE),
        ((1, 2, 3), "ftn-s-otfs", 2, 3.0),
        ((1, 1, 4), "ftn-s-ofdm", 3, None),
        ((2, 2, 3), "cp-ofdm", 2, 4.0),
    ],
)
@pytest.mark.slow
def test_the_true_optimum_is_found(sizes, waveform, phases, limit):
    scenario = gofdm.Scenario(groups=sizes[0], symbols=sizes[1], subcarriers=sizes[2], fft_size=24, doppler_bins=3)
    design = discrete(scenario, waveform=waveform, phases=phases, papr_limit_db=limit)
    groups, count, length = design.sequences.shape
    b, a = oracle.matrices(design.waveform, scenario, count, length)
    objective = gofdm.Objective(papr_limit_db=limit, papr_penalty=1e9)
    # Turning a whole group changes nothing, so its first symbol is fixed.
    choices = np.array([(0, *rest) for rest in itertools.product(range(phases), repeat=count * length - 1)])
    grids = a.T @ np.exp(2j * np.pi * choices / phases).reshape(-1, count, length) @ b.T
    grids = [grid for grid in grids if abs(grid).max() > 1e-9]
    best = min(oracle.loss(np.array(grid), scenario, objective) for grid in itertools.combinations(grids, groups))
    assert oracle.loss(design.grid, scenario, objective) == pytest.approx(best, abs=1e-4)


@pytest.mark.slow
def test_an_unreachable_limit_leaves_the_levels_sensible():
    reachable = discrete(MEDIUM, waveform="dft-s-ofdm", papr_limit_db=3.5)
    with pytest.warns(UserWarning, match="was missed"):
        design = discrete(MEDIUM, waveform="dft-s-ofdm", papr_limit_db=0.5)
    assert reachable.feasible
    assert not design.feasible
    assert mean_level(design) < mean_level(reachable) + 1.5
    assert design.metrics.papr_db < 4


def test_the_threads_do_not_change_the_design(monkeypatch):
    monkeypatch.setenv("GOFDM_OVERSUBSCRIBE", "1")
    one, four = (discrete(MEDIUM, waveform="dft-s-ofdm", effort="quick", threads=threads) for threads in (1, 4))
    assert np.array_equal(one.phase_indices, four.phase_indices)


def test_each_part_resumes_and_can_be_interrupted(tmp_path):
    scenario, steps = replace(SMALL, groups=2, subcarriers=6, fft_size=24), []
    whole = discrete(scenario, waveform="dft-s-ofdm", papr_limit_db=3.5, callback=steps.append)
    for fraction in (0.2, 0.41, 0.8):
        stop = next(progress.step for progress in steps if progress.fraction > fraction)
        arguments = {"waveform": "dft-s-ofdm", "papr_limit_db": 3.5, "checkpoint": tmp_path / "run.npz"}
        assert_on_alphabet(discrete(scenario, callback=lambda progress, n=stop: progress.step == n, **arguments), 4)
    assert np.array_equal(discrete(scenario, **arguments).history, whole.history)


def test_awsgnet_returns_the_best_quantised_design_that_it_saw():
    design = discrete(SMALL, method=gofdm.AWSGNet(steps=300), phases=8, papr_limit_db=None)
    assert_on_alphabet(design, 8)
    assert mean_level(design) == pytest.approx(design.history["loss"].min(), abs=1e-4)
    assert mean_level(design) < design.history["loss"][0] - 3


def test_the_indices_are_saved(tmp_path, small_design):
    design = discrete(SMALL, effort="quick", phases=3)
    design.save(tmp_path / "d.npz")
    with np.load(tmp_path / "d.npz") as file:
        assert np.array_equal(file["phase_indices"], design.phase_indices)
    assert_on_alphabet(gofdm.load(tmp_path / "d.npz"), 3)
    assert mean_level(discrete(SMALL, effort="quick", phases=3, init=design)) <= mean_level(design) + 1e-4
    assert small_design.phase_indices is None


@pytest.mark.slow
def test_an_annealer_that_cannot_fit_is_refused_before_the_relaxation():
    huge = gofdm.Scenario(groups=1, symbols=1, subcarriers=2**18, fft_size=2**20, doppler_bins=1)
    with pytest.raises(MemoryError, match="needs about"):
        discrete(huge, callback=pytest.fail)


@pytest.mark.parametrize(
    ("arguments", "message"), [({"phases": 1}, "at least 2"), ({"phases": 8, "sequence": "free"}, "applies only")]
)
def test_bad_alphabets(arguments, message):
    with pytest.raises(ValueError, match=message):
        discrete(SMALL, **arguments)


@pytest.mark.parametrize("options", [{"waveform": "dft-s-ofdm"}, {"waveform": "cp-ofdm", "repeat_pulses": True}])
def test_pi2_bpsk_is_nrs_mapping_of_its_bits(options, tmp_path):
    scenario = gofdm.Scenario(groups=2, symbols=2, subcarriers=23, fft_size=128, doppler_bins=9)
    options = options | {"sequence": "discrete", "phases": "pi/2-bpsk", "papr_limit_db": 4.5, "effort": "quick"}
    gofdm.optimize(scenario, **options).save(tmp_path / "design.npz")
    design = gofdm.load(tmp_path / "design.npz")
    signs = 1 - 2 * design.phase_indices
    mapped = np.exp(1j * np.pi / 2 * (np.arange(23) % 2)) * (signs + 1j * signs) / np.sqrt(2)  # TS 38.211 5.1.1
    np.testing.assert_allclose(design.sequences, mapped, atol=1e-12)
    assert set(np.unique(signs)) == {-1, 1}
    assert (design.feasible, design.waveform.name) == (True, options["waveform"])
    again = gofdm.optimize(scenario, init=design, **options).metrics
    assert again.apsl_db + again.cpsl_db <= design.metrics.apsl_db + design.metrics.cpsl_db + 1e-3


@pytest.mark.parametrize("part", [Selection, ExactSearch])
def test_the_searches_see_the_aclr_limit(part):
    """Each search runs alone, from symbols that miss the limit by far."""
    scenario = gofdm.Scenario(groups=2, symbols=1, subcarriers=12, fft_size=128, doppler_bins=1)
    start, found = np.zeros((2, 1, 12), np.int32), []
    start[0, 0, ::3] = start[1, 0, ::5] = 1
    for limit in (None, 24):
        settings = {"waveform": "cp-ofdm", "sequence": "discrete", "papr_limit_db": 6, "effort": "quick"}
        problem = Problem([request_of(scenario, settings | {"aclr_limit_db": limit})], HOST)
        symbols, status = Symbols(problem, problem.fdss), Status.before_any_step(1)
        search = part(Loss(problem), symbols, 4)
        state = SelectionState.start(status, start) if part is Selection else SearchState(status, start)
        with np.errstate(all="ignore"):
            for _ in range(4):
                state = search.step(state)
        found.append(gofdm.evaluate(symbols.grid(state.indices), scenario).aclr_db)
    assert found[0] < 24 <= found[1]
