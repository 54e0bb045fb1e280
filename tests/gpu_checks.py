"""Checks of a CUDA device. test_cuda.py runs them on the stand-in, and `pytest -m gpu` on a real GPU."""

from dataclasses import replace
from functools import partial

import numpy as np

import gofdm_native as gofdm
import oracle
from cases import AWKWARD
from gofdm_native import _core
from gofdm_native._backend.devices import arrays_on, choose_device
from gofdm_native._backend.kernel import LossSettings, evaluate_at, plan_options
from gofdm_native._limits.term import Gradients, Stage
from gofdm_native._optimize.chain import Box, Chain, Free, Polar, Quantised, Triangle, Unimodular
from gofdm_native._optimize.descent import RANK, Curvature, LbfgsState
from gofdm_native._optimize.loss import Loss, Round
from gofdm_native._optimize.optimize_filter import Ellipsoid
from gofdm_native._optimize.problem import Problem
from gofdm_native._scenario.scenario import native
from gofdm_native._studies.points import request_of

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


def problem_on(device, scenario, waveform, fdss, shaping="optimize"):
    """A batch of two."""
    arrays = arrays_on(choose_device(device, scenario, need_cupy=True))
    return Problem(
        [replace(request_of(scenario, {"waveform": waveform, "fdss": shaping, "papr_limit_db": None}), fdss=fdss)] * 2,
        arrays,
    )


def chain_matches_the_definition(device="cuda"):
    """Every constraint and kind of axis: the grid against equation 1, and the adjoint against finite differences."""
    rng = np.random.default_rng(0)
    given = [rng.normal(size=(*shape, 2)).view(complex)[..., 0] for shape in ((3, 2), (6, 19))]
    picked = gofdm.Waveform("dftn-s-otfs", rows=(11, 0, 3, 4, 9, 7), columns=(3, 1))
    waveforms = [gofdm.Waveform.custom(*given), picked, *map(gofdm.Waveform, ("cp-ofdm", "otfs", "ftn-s-ofdm"))]
    constraints = [Free(), Polar(), Unimodular(), Box(2), Box(4), Triangle(), Quantised(5)]
    for turn, constraint in enumerate(constraints * 2):
        waveform, fdss = waveforms[turn % 5], np.exp(1j * rng.random(6)) * rng.uniform(0.5, 1, 6)
        problem = problem_on(device, TINY, waveform, fdss, "optimize" if turn % 2 else fdss)
        arrays, count = problem.arrays, np.prod(problem.shape) * constraint.width

        def grids(x, constraint=constraint, problem=problem, count=count, fdss=fdss):
            values = x[:, :count].reshape(2, *problem.shape[:2], -1)
            sequences = [constraint.decode(np.array(each)) for each in values]
            if isinstance(constraint, Free | Polar):  # which `decode` scales to unit power
                amplitudes = np.split(values, 2, axis=-1)[0] if isinstance(constraint, Polar) else values
                sequences = np.sqrt((amplitudes**2).sum((2, 3), keepdims=True) / np.prod(problem.shape[1:])) * sequences
            shapings = fdss / abs(fdss).max() * (1 + 0.5 * x[:, count:] if problem.optimize_fdss else np.ones((2, 6)))
            custom = problem.waveform.name == "custom"
            b, a = given[::-1] if custom else oracle.matrices(problem.waveform, TINY, *problem.shape[1:])
            return (b @ np.array(sequences).mT @ a).mT * shapings[:, None, None, :]

        with arrays.active():
            chain = Chain(problem, constraint, 0.5)
            x = rng.normal(size=chain.trace.parameters.shape).astype(np.float32).astype(float)
            weights = rng.normal(size=(*chain.trace.grid.shape, 2)).view(complex)[..., 0]
            found = arrays.to_host(chain.forward(arrays.from_host(x)).grid)
            gradient = arrays.to_host(chain.adjoint(Gradients(arrays.from_host(weights))))
        np.testing.assert_allclose(found, grids(x), atol=1e-5 * abs(found).max())
        if isinstance(constraint, Quantised):  # whose gradient is that of the phases it rounds to
            x[:, :count], constraint = np.angle(constraint.decode(x[:, :count])), Unimodular()
        direction = rng.normal(size=x.shape)
        ahead, behind = (np.vdot(weights, grids(x + h * direction, constraint)).real for h in (1e-5, -1e-5))
        error = np.vdot(gradient, direction) - (ahead - behind) / 2e-5
        assert abs(error) < 1e-5 * np.linalg.norm(gradient), (type(constraint), waveform)


def filters_have_their_gradients(device="cuda"):
    """A plan for receive filters and the chain's ellipsoid, each against finite differences."""
    rng, index = np.random.default_rng(0), choose_device(device, TINY, need_cupy=True)
    windowed = replace(TINY, range_window=np.linspace(1, 2, 6), sidelobe_start=5, doppler_bins=3)
    links = [gofdm.Link(1, 0, (-3e-7, 1.5e-6), (0, 4e3)), gofdm.Link(0, 1, 2e-7, gain_db=-3)]
    combs = [[(0, 2, 4, 6, 8, 10)] * 2, [(1, 3, 5, 7, 9, 11)] * 2]
    late = replace(TINY, fft_size=48, cyclic_prefix=4, max_delay=4, links=links, subcarrier_indices=combs)
    for scenario, norm in [(windowed, 6), (windowed, np.inf), (late, 6)]:
        pilots, noise, step = (oracle.random_grid(scenario, seed) for seed in range(3))
        plan = _core.Plan(native(scenario), plan_options(index, double=True, pilots=pilots))
        filters = (pilots + 0.5 * noise + np.array([0, 1e-6, -1e-6])[:, None, None, None] * step) * (1 + 2j)
        settings, gradients = LossSettings(auto_norm=norm, cross_norm=norm).table(3), np.empty_like(filters)
        losses = evaluate_at(plan, filters, settings, _core.SharedObjective(), gradients).loss
        slope = np.vdot(gradients[0], step * (1 + 2j)).real
        np.testing.assert_allclose(slope, (losses[1] - losses[2]) / 2e-6, rtol=1e-5)
        if scenario.links is None:
            levels = (oracle.level(each, norm) for each in oracle.cells(pilots, scenario, filters=filters[0])[:2])
            np.testing.assert_allclose(losses[0], sum(levels) / 2, atol=1e-9)
    problem = problem_on(device, windowed, gofdm.Waveform("cp-ofdm"), np.ones(6), None)
    allowed, arrays = Ellipsoid(windowed, oracle.random_grid(windowed), 2.0, 2), problem.arrays
    (x, step), by_grid = rng.normal(size=(2, 2, 2, 2, 12)), rng.normal(size=(2, 2, 2, 12)).view(complex)
    with arrays.active():
        chain = Chain(problem, allowed)
        found = arrays.to_host(chain.forward(arrays.from_host(x.reshape(2, -1))).grid)
        np.testing.assert_allclose(found, [allowed.decode(each) for each in x], atol=1e-5)
        gradient = arrays.to_host(chain.adjoint(Gradients(arrays.from_host(by_grid))))
    ahead, behind = (np.array([allowed.decode(each) for each in x + sign * step]) for sign in (1e-6, -1e-6))
    np.testing.assert_allclose(np.vdot(gradient, step), np.vdot(by_grid, ahead - behind).real / 2e-6, rtol=1e-4)


def lbfgs_matches_the_two_loop_recursion(device="cuda"):
    """On a convex loss whose groups span two pieces, and with parameters after them that have no preconditioner."""
    rng, groups, pilots = np.random.default_rng(0), 2, 1100
    scenario = gofdm.Scenario(groups=groups, symbols=1, subcarriers=pilots, fft_size=1152, doppler_bins=1)
    problem = problem_on(device, scenario, gofdm.Waveform("cp-ofdm"), np.ones(pilots))
    arrays, xp, size = problem.arrays, problem.arrays.xp, 2 * pilots
    scales = np.exp(rng.normal(size=(2, groups, 1, pilots)) / 2) / 1000
    moments = rng.normal(size=(2, RANK, 1, pilots)).astype(np.float32) / 30

    def quadratic():
        grid = arrays.to_host(chain.trace.grid).astype(complex)
        chain.reports[:, 0] = xp.asarray((scales * abs(grid) ** 2).sum(axis=(1, 2, 3)) / 2)
        return Gradients(arrays.from_host(scales * grid))

    def precondition(vector, design):
        own, parts = basis[design], vector[:-pilots].reshape(groups, size, 1)
        return np.append(parts - own.mT @ np.linalg.solve(np.eye(RANK) + own @ own.mT, own @ parts), vector[-pilots:])

    def full_move(points, gradients, design):
        moves, changes = (np.diff(each, axis=0)[1 - slots :] for each in (points, gradients))
        q, factors = gradients[-1], []
        for s, y in zip(moves[::-1], changes[::-1], strict=True):
            factors.append(s @ q / (s @ y))
            q = q - factors[-1] * y
        q = precondition(q, design) * (moves[-1] @ changes[-1]) / (changes[-1] @ precondition(changes[-1], design))
        for s, y, factor in zip(moves, changes, factors[::-1], strict=True):
            q = q + s * (factor - y @ q / (s @ y))
        return -q

    def after(state, steps):
        state, before = state.to_fill(xp, steps), state
        chain.native.run(loss.plans, loss.shared, quadratic, curvature, before, state, False, arrays.stream())
        return state

    with arrays.active():
        chain, whole = Chain(problem, Free(), 0.01), Loss(problem)
        loss = Round(whole, Stage(papr_penalty=0, envelope_only=True), whole.start(), np.ones(2, bool))
        x = np.pad(rng.normal(size=(2, groups * size)), ((0, 0), (0, pilots)))
        shapes = ((2 * groups, RANK, size), xp.float32), ((2 * groups, RANK, RANK), xp.float64)
        states, curvature = [LbfgsState.unevaluated(arrays.from_host(x))], Curvature(*(xp.empty(*s) for s in shapes))
        chain.forward(states[0].x)
        chain.native.precondition(moments, *curvature, arrays.stream())
        for _ in range(16):
            states.append(after(states[-1], 1))
        xs, gs = (np.stack([arrays.to_host(state[i]).astype(float) for state in states[1:]], axis=1) for i in (0, 1))
        assert np.array_equal(arrays.to_host(after(states[9], 7).x), xs[:, -1]), "a round differs from its steps"
    basis, slots = (
        x[:, :-pilots].reshape(2, groups, 1, size) * moments.repeat(2, -1)[:, None, :, 0],
        states[-1].moves.shape[1],
    )
    assert slots < 15  # so that pairs were forgotten
    for design in range(2):
        for step in range(2, xs.shape[1]):
            expected = full_move(xs[design, :step], gs[design, :step], design)
            error = np.linalg.norm(xs[design, step] - xs[design, step - 1] - expected)
            assert error < 1e-3 * np.linalg.norm(expected), step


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


def textbook_problems_run_on_the_device(device="cuda"):
    tones = gofdm.Scenario(groups=1, symbols=1, subcarriers=5, fft_size=32, doppler_bins=1)
    for design in (
        partial(gofdm.optimize_pulse, 7, 2),
        partial(gofdm.optimize_pulse, 7, sequence="free", papr_limit_db=1),
        partial(gofdm.optimize, tones, waveform="cp-ofdm", papr_limit_db="lowest", apsl_limit_db=-6),
    ):
        found, expected = (
            design(device=each, init="chirp", callback=lambda progress: progress.step == 6).history
            for each in (device, "cpu")
        )
        for name in ("loss", "apsl_db", "papr_db"):
            np.testing.assert_allclose(found[name], expected[name], atol=0.02)
