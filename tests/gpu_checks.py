"""Checks of a CUDA device. test_cuda.py runs them on the stand-in, and `pytest -m gpu` on a real GPU."""

import numpy as np

import gofdm_native as gofdm
import oracle
from cases import AWKWARD
from gofdm_native._backend.devices import choose_arrays
from gofdm_native._backend.kernel import REPORT_SIZE
from gofdm_native._optimize.lbfgs import Lbfgs
from gofdm_native._optimize.preconditioner import Curvature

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


def lbfgs_matches_the_two_loop_recursion(device="cuda"):
    """On quadratics whose groups span several pieces, and with parameters after them that have no preconditioner."""
    rng, count, groups, size, rest = np.random.default_rng(0), 2, 2, 4500, 70
    arrays = choose_arrays(device, None, TINY)
    scales = np.exp(rng.normal(size=(count, groups * size + rest)))
    basis = rng.normal(size=(count * groups, 3, size)) / 30
    inverse = -np.linalg.inv(np.eye(3) + basis @ basis.mT)

    def function(x):
        x, reports = arrays.to_host(x).astype(float), np.zeros((count, REPORT_SIZE))
        reports[:, 0] = (scales * x**2).sum(axis=1) / 2000
        return arrays.xp.asarray(reports), arrays.from_host(scales * x / 1000)

    def precondition(vector, design):
        own, parts = slice(design * groups, (design + 1) * groups), vector[:-rest].reshape(groups, size, 1)
        return np.append(parts + basis[own].mT @ (inverse[own] @ (basis[own] @ parts)), vector[-rest:])

    def full_move(points, design):
        moves = np.diff(points, axis=0)[-7:]  # the memory of a design of this size
        changes, q, factors = moves * scales[design] / 1000, points[-1] * scales[design] / 1000, []
        for s, y in zip(moves[::-1], changes[::-1], strict=True):
            factors.append(s @ q / (s @ y))
            q = q - factors[-1] * y
        q = precondition(q, design) * (moves[-1] @ changes[-1]) / (changes[-1] @ precondition(changes[-1], design))
        for s, y, factor in zip(moves, changes, factors[::-1], strict=True):
            q = q + s * (factor - y @ q / (s @ y))
        return -q

    with arrays.active():
        solver, curvature = Lbfgs(arrays, None), Curvature(arrays.from_host(basis), arrays.xp.asarray(inverse))
        states = [solver.start(function, arrays.from_host(rng.normal(size=scales.shape)))]
        for _ in range(12):
            states.append(solver.step(function, states[-1], curvature))
        paths = np.stack([arrays.to_host(state.x).astype(float) for state in states], axis=1)
    for design, path in enumerate(paths):
        for step in range(2, len(path)):
            expected = full_move(path[:step], design)
            assert np.linalg.norm(path[step] - path[step - 1] - expected) < 1e-3 * np.linalg.norm(expected), step


def optimizer_runs_on_the_device(checkpoint, device="cuda"):
    for arguments in (
        {"fdss": "optimize", "effort": "quick"},
        {"sequence": "discrete", "effort": "quick", "waveform": "otfs"},
        {"effort": "quick", "starts": 2, "cpsl_limit_db": -6, "existing": oracle.random_grid(TINY)[:1]},
        {"sequence": "free", "method": gofdm.AWSGNet(steps=60)},
    ):
        arguments |= {"papr_limit_db": 5}
        losses, on_host = [], []

        def nine_steps(report, losses=losses):
            losses.append(report.loss)
            return report.step == 9

        gofdm.optimize(TINY, device=device, checkpoint=checkpoint, callback=nine_steps, **arguments)
        design = gofdm.optimize(TINY, device=device, checkpoint=checkpoint, **arguments)
        checkpoint.unlink()
        host = gofdm.optimize(TINY, device="cpu", callback=on_host.append, **arguments)
        assert design.feasible
        assert design.metrics == gofdm.evaluate(design.grid, TINY)
        np.testing.assert_allclose(losses[:2], [report.loss for report in on_host[:2]], atol=0.01)
        assert design.metrics.apsl_db + design.metrics.cpsl_db < host.metrics.apsl_db + host.metrics.cpsl_db + 3
