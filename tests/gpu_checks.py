"""Checks of a CUDA device. test_cuda.py runs them on the stand-in, and `pytest -m gpu` on a real GPU."""

import numpy as np

import gofdm_native as gofdm
import oracle
from cases import AWKWARD

TINY = gofdm.Scenario(groups=2, symbols=2, subcarriers=6, fft_size=24, doppler_bins=2)


def plan_matches_the_direct_sum(device="cuda"):
    for scenario in AWKWARD.values():
        grid = oracle.random_grid(scenario)
        plan, host = gofdm.Plan(scenario, "complex128", device), gofdm.Plan(scenario, "complex128")
        for objective in (gofdm.Objective(), gofdm.Objective(norm=12)):
            loss, gradient = plan.loss_and_gradient(grid, objective)
            np.testing.assert_allclose(loss, oracle.loss(grid, scenario, objective), atol=1e-9)
            np.testing.assert_allclose(gradient, host.loss_and_gradient(grid, objective)[1], atol=1e-9)


def plan_takes_a_batch(device="cuda"):
    scenario, objectives = AWKWARD["staggered"], [gofdm.Objective(), gofdm.Objective(norm=6, apsl_weight=0.2)] * 2
    grids = np.array([oracle.random_grid(scenario, seed) for seed in range(4)])
    losses, gradients = gofdm.Plan(scenario, "complex128", device).loss_and_gradient(grids, objectives)
    expected = [oracle.loss(grid, scenario, objective) for grid, objective in zip(grids, objectives, strict=True)]
    np.testing.assert_allclose(losses, expected, atol=1e-9)
    host = gofdm.Plan(scenario, "complex128")
    np.testing.assert_allclose(gradients, host.loss_and_gradient(grids, objectives)[1], atol=1e-9)


def plan_takes_cupy_arrays():
    import cupy

    grid, objective = oracle.random_grid(TINY).astype(np.complex64), gofdm.Objective(norm=8)
    plan, expected = gofdm.Plan(TINY, device="cuda"), gofdm.Plan(TINY).loss_and_gradient(grid, objective)[1]
    strided = cupy.asarray(np.repeat(grid, 2, axis=2))[..., ::2]
    for values in (cupy.asarray(grid), strided, cupy.asarray(grid.astype(complex))):
        with cupy.cuda.Stream():
            gradient = plan.loss_and_gradient(values, objective)[1]
        assert isinstance(gradient, cupy.ndarray)
        np.testing.assert_allclose(cupy.asnumpy(gradient), expected, atol=1e-4)
    np.testing.assert_raises_regex(TypeError, "device='cuda'", gofdm.Plan(TINY).loss_and_gradient, strided)


def optimizer_runs_on_the_device(checkpoint, device="cuda"):
    for arguments in (
        {"fdss": "optimize", "effort": "quick"},
        {"sequence": "discrete", "effort": "quick", "waveform": "otfs"},
        {"effort": "quick", "starts": 2, "cpsl_limit_db": -6, "existing": oracle.random_grid(TINY)[:1]},
        {"sequence": "free", "method": gofdm.AWSGNet(steps=60)},
    ):
        arguments |= {"papr_limit_db": 5}
        gofdm.optimize(TINY, device=device, checkpoint=checkpoint, callback=lambda p: p.step == 9, **arguments)
        design = gofdm.optimize(TINY, device=device, checkpoint=checkpoint, **arguments)
        checkpoint.unlink()
        host = gofdm.optimize(TINY, device="cpu", **arguments)
        assert design.feasible
        assert design.metrics == gofdm.evaluate(design.grid, TINY)
        # Two starts can tie, so either may be the one that is kept.
        rivals = [
            host,
            *(
                gofdm.optimize(TINY, device="cpu", **arguments | {"starts": 1, "seed": n})
                for n in range(arguments.get("starts", 0))
            ),
        ]
        assert min(abs(design.history["loss"][:2] - each.history["loss"][:2]).max() for each in rivals) < 0.01
        assert design.metrics.apsl_db + design.metrics.cpsl_db < host.metrics.apsl_db + host.metrics.cpsl_db + 3
