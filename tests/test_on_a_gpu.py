"""`pytest -m gpu`. It needs no package but NumPy and CuPy, and scripts/gpu-report runs it on the stand-in too."""

import os

import numpy as np
import pytest

import gofdm_native as gofdm
import gpu_checks
from cases import SMALL
from gofdm_native._backend.cuda import cuda_status, seems_ready

pytestmark = pytest.mark.gpu
emulated = pytest.mark.skipif("STAND_IN_LIBRARY" in os.environ, reason="the stand-in cannot run it")


@pytest.fixture(autouse=True)
def _gpu():
    """Only a machine with no GPU may skip. One whose GPU cannot be used, as when cuFFT does not load, fails."""
    if problem := cuda_status()["problem"]:
        (pytest.fail if os.environ.get("GOFDM_REQUIRE_GPU") or seems_ready(need_cupy=False) else pytest.skip)(problem)


def test_plan():
    gpu_checks.plan_matches_the_direct_sum()
    gpu_checks.plan_takes_cupy_arrays()
    gpu_checks.plan_takes_a_batch()


def test_the_inner_loop():
    gpu_checks.chain_matches_the_definition()
    gpu_checks.lbfgs_matches_the_two_loop_recursion()
    gpu_checks.filters_have_their_gradients()


def test_optimizers(tmp_path):
    gpu_checks.optimizer_runs_on_the_device(tmp_path / "run.npz")
    gpu_checks.textbook_problems_run_on_the_device()


@emulated
def test_the_reference_design():
    design = gofdm.optimize(device="cuda")
    assert design.feasible
    assert design.metrics.apsl_db + design.metrics.cpsl_db <= 2 * -22.7


@emulated
def test_pytorch_tensors():
    torch = pytest.importorskip("torch")
    if not torch.cuda.is_available():
        (pytest.fail if os.environ.get("GOFDM_REQUIRE_GPU") else pytest.skip)("this PyTorch has no CUDA")
    grid, objective = torch.randn(3, 2, 12, dtype=torch.complex64, device="cuda").conj(), gofdm.Objective(norm=8)
    gradient = gofdm.Plan(SMALL, device="cuda").loss_and_gradient(grid.requires_grad_(), objective)[1]
    expected = gofdm.Plan(SMALL).loss_and_gradient(grid.detach().resolve_conj().cpu().numpy(), objective)[1]
    np.testing.assert_allclose(gradient.cpu().numpy(), expected, atol=1e-4)
