"""Many designs at once: in a plan, in the optimisers, and under PyTorch's autograd."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

import gofdm_native as gofdm
import oracle
from cases import AWKWARD, SMALL
from gofdm_native._studies import worker
from gofdm_native._studies.points import request_of
from programs import needs, python

OBJECTIVES = [
    gofdm.Objective(),
    gofdm.Objective(norm=8, apsl_weight=0.2),
    gofdm.Objective(sidelobe_mask_db="sloped", papr_limit_db=None),
    gofdm.Objective(norm=5, papr_limit_db=4),
]
KINDS = {
    "unimodular": {"effort": "quick"},
    "free": {"sequence": "free", "effort": "quick"},
    "shaped": {"fdss": "optimize", "waveform": "dftn-s-otfs", "effort": "quick"},
    "windowed": {"range_window": "hamming", "effort": "quick"},
    "discrete": {"sequence": "discrete", "effort": "quick"},
    "awsgnet": {"method": gofdm.AWSGNet(steps=60)},
}


@pytest.mark.parametrize("name", ["prime", "many groups", "staggered", "windowed"])
def test_each_grid_of_a_batch_has_its_own_objective(name):
    scenario = AWKWARD[name]
    grids, plan = np.array([oracle.random_grid(scenario, seed) for seed in range(4)]), gofdm.Plan(scenario)
    losses, gradients = plan.loss_and_gradient(grids, OBJECTIVES)
    assert losses[1] == pytest.approx(oracle.loss(grids[1], scenario, OBJECTIVES[1]), abs=1e-4)
    for grid, objective, loss, gradient in zip(grids, OBJECTIVES, losses, gradients, strict=True):
        alone = plan.loss_and_gradient(grid, objective)
        assert loss == alone[0]
        assert np.array_equal(gradient, alone[1])


def test_a_bad_grid_is_named_by_its_place_in_the_batch():
    grids = np.array([oracle.random_grid(SMALL)] * 3)
    with pytest.raises(ValueError, match="4 entries but the batch has 3"):
        gofdm.Plan(SMALL).loss_and_gradient(grids, OBJECTIVES)
    grids[2, 1] = 0
    with pytest.raises(ValueError, match=r"design 2 of the batch.*grid\[1\] is silent"):
        gofdm.Plan(SMALL).loss_and_gradient(grids)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
@pytest.mark.slow
def test_a_design_is_the_same_alone_and_in_a_batch(kind):
    points = [
        {"papr_limit_db": 3},
        {"seed": 1, "papr_limit_db": None, "apsl_weight": 0.9},
        {"seed": 2, "cpsl_limit_db": -11},
        {"seed": 4, "apsl_limit_db": -5, "cpsl_limit_db": -5},
        {"seed": 3, "papr_limit_db": 0.1},
    ]
    requests, cpu = [request_of(SMALL, kind | point) for point in points], worker.Placement("cpu")
    for request, design in zip(requests, worker.compute(requests, cpu), strict=True):
        (alone,) = worker.compute([request], cpu)
        assert np.array_equal(design.grid, alone.grid)
        assert np.array_equal(design.history, alone.history)


@pytest.mark.parametrize(
    "points",
    [
        [{"apsl_limit_db": -20, "papr_limit_db": 3}, {}, {"apsl_limit_db": -21, "papr_limit_db": 2.2}],
        [{"aclr_limit_db": 25}, *({"papr_limit_db": 0.8, "seed": seed} for seed in range(3))],
    ],
    ids=["restarts", "ACLR"],
)
def test_no_limit_changes_a_neighbour_in_the_batch(points):
    scenario = gofdm.Scenario(groups=4, symbols=2, subcarriers=24, fft_size=128, sidelobe_start=11)
    requests, cpu = [request_of(scenario, point | {"effort": "quick"}) for point in points], worker.Placement("cpu")
    for request, design in zip(requests, worker.compute(requests, cpu), strict=True):
        assert np.array_equal(design.grid, worker.compute([request], cpu)[0].grid)


@pytest.mark.parametrize("limit", [{"apsl_limit_db": -24}, {"apsl_limit_db": -20.5}, {"cpsl_limit_db": -25}])
def test_the_best_run_is_kept(limit):
    scenario = gofdm.Scenario(groups=2, symbols=2, subcarriers=24, fft_size=128, sidelobe_start=11)
    request, cpu = (
        request_of(scenario, limit | {"effort": "quick", "papr_limit_db": 4, "starts": 2}),
        worker.Placement("cpu"),
    )
    (kept,), name = worker.compute([request], cpu), "cpsl_db" if "apsl_limit_db" in limit else "apsl_db"
    alone = [worker.compute([each], cpu)[0] for each in request.runs()]
    levels = [getattr(design.metrics, name) for design in alone if design.feasible]
    assert len(levels) > 2
    assert np.ptp(levels) > 0.1
    assert kept.feasible
    assert getattr(kept.metrics, name) < min(levels) + 0.02


def test_one_failed_point_spares_its_batch(monkeypatch):
    def scored(designs, arrays, threads):
        return [1 / (design.settings["seed"] - 2) and design for design in designs]

    monkeypatch.setattr(worker, "_scored", scored)
    requests = [request_of(SMALL, {"seed": seed, "effort": "quick"}) for seed in range(5)]
    outcomes = worker.compute(requests, worker.Placement("cpu"))
    assert [isinstance(outcome, str) for outcome in outcomes] == [False, False, True, False, False]


def test_starts_keeps_the_best_seed():
    each = [gofdm.optimize(SMALL, seed=seed, effort="quick") for seed in range(3, 8)]
    best = min(each, key=lambda design: design.metrics.apsl_db + design.metrics.cpsl_db)
    assert np.array_equal(gofdm.optimize(SMALL, seed=3, starts=5, effort="quick").grid, best.grid)


@pytest.mark.slow
def test_the_loss_passes_gradcheck():
    needs(find_spec("torch"), "PyTorch")
    import torch

    from gofdm_native.torch import loss

    scenario = replace(SMALL, groups=2, subcarriers=5, fft_size=24)
    plan = gofdm.Plan(scenario, "complex128")
    grids = torch.tensor(np.array([oracle.random_grid(scenario, seed) for seed in range(4)]))
    for values, objective in [(grids, OBJECTIVES), (grids[0].conj(), None), (grids.real, OBJECTIVES[1])]:
        assert torch.autograd.gradcheck(lambda x, o=objective: loss(x, plan, o), values.detach().requires_grad_())
    assert loss(grids[0], plan).item() == pytest.approx(oracle.loss(grids[0].numpy(), scenario, OBJECTIVES[0]))


def test_pytorch_is_optional():
    assert python("import sys, gofdm_native.radar; print('torch' in sys.modules)") == "False\n"
