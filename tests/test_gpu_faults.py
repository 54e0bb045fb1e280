"""A GPU that is missing, wrong or dies is never silent. The stand-in acts these faults out."""

import json
import re

import pytest

from programs import BUILD, emulated_gpu, python

TRY_BOTH = """
    import warnings, gofdm_native as gofdm
    from gpu_checks import TINY
    try:
        gofdm.optimize(TINY, device="cuda", method=gofdm.AWSGNet(steps=1), papr_limit_db=None)
        print("it runs")
    except (RuntimeError, MemoryError) as error:
        print(error)
    with warnings.catch_warnings(record=True) as caught:
        design = gofdm.optimize(gofdm.Scenario(groups=8), effort="quick", starts=2)
    print("feasible" * design.feasible, *(w.message for w in caught))
"""
NEGATED_SUM = str(BUILD / "tests/native/libcuda_with_a_negated_sum.so")
# Lets "auto" take a GPU for a problem that the stand-in can run, in the sweep's workers too.
EAGER = "from gofdm_native._backend import devices; devices._CELLS_WORTH_A_GPU = devices._CELLS_WORTH_STARTING = 0"
DIES = {"STAND_IN_FAULT": "illegal_address", "STAND_IN_FAULT_AFTER": "700"}  # which is after the self-check


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"STAND_IN_FAULT": "wrong_result"}, r"self-check.*the loss of the maximum through cuFFT differs by 0\.\d+ dB"),
        pytest.param(
            {"GOFDM_CUDA_LIBRARY": NEGATED_SUM},
            r"CPU: the move of a batch's L-BFGS steps differs by \S+ of its length",
            marks=pytest.mark.slow,
        ),
        ({"STAND_IN_FAULT": "no_driver"}, "driver is missing"),
        ({"STAND_IN_FAULT": "no_device"}, "sees no GPU"),
        ({"STAND_IN_FAULT": "full"}, "cudaErrorMemoryAllocation"),
        ({"FAKE_CUPY_VERSION": "13.6.0"}, "CuPy 13.6.0 is older than 14"),
        ({"FAKE_CUPY_BROKEN": "1"}, "built for another CUDA"),
    ],
)
def test_an_unusable_gpu_raises_or_falls_back(fault, cause):
    asked, automatic = python(TRY_BOTH, emulated_gpu() | fault).splitlines()
    assert re.search(cause, asked)
    assert automatic.startswith("feasible using the CPU, because")
    assert re.search(cause, automatic)


def test_after_a_sticky_error_auto_finishes_on_the_cpu_and_stays_there(tmp_path):
    code = f"""
        import warnings, cupy, numpy, gofdm_native as gofdm
        from gpu_checks import TINY
        {EAGER}
        options = dict(effort="quick", papr_limit_db=5)
        for checkpoint in ({str(tmp_path / "run.npz")!r}, None):
            before = cupy.costs()
            with warnings.catch_warnings(record=True) as caught:
                design = gofdm.optimize(TINY, checkpoint=checkpoint, **options)
            print(design.feasible, design.interrupted, cupy.costs() == before, *(w.message for w in caught))
        print(numpy.array_equal(design.grid, gofdm.optimize(TINY, device="cpu", **options).grid))
        try:
            gofdm.optimize(TINY, device="cuda", **options)
        except RuntimeError as error:
            print(error)"""
    first, second, same, asked = python(code, emulated_gpu(**DIES)).splitlines()
    assert first.startswith("True False False using the CPU, because cuda:0 failed during a run")
    assert second.startswith("True False True using the CPU, because cuda:0 failed during a run")
    assert (same, asked[:28]) == ("True", "device='cuda' cannot be used")


def test_a_design_is_the_same_where_no_graph_can_be_captured():
    code = """
        import cupy, gofdm_native as gofdm
        from gpu_checks import TINY
        design = gofdm.optimize(TINY, device="cuda", papr_limit_db=None, callback=lambda progress: progress.step == 25)
        print(design.history["loss"][-1].hex(), cupy.costs()["launches"])"""
    replayed, direct = (python(code, emulated_gpu(STAND_IN_FAULT=f)).split() for f in ("", "invalidated_capture"))
    assert replayed[0] == direct[0]
    assert int(direct[1]) > int(replayed[1]) + 25 * 15


@pytest.mark.parametrize(
    ("fault", "cause"), [({"STAND_IN_FAULT": "wrong_result"}, "self-check"), (DIES, "during a run")]
)
@pytest.mark.slow
def test_a_sweep_says_why_it_left_its_gpu_and_takes_every_core(fault, cause, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(EAGER)
    code = f"""
        import json, warnings, gofdm_native as gofdm
        from gofdm_native import _core
        from gofdm_native._studies import cluster
        from gpu_checks import TINY
        submit, threads = cluster._Futures.submit, set()
        def watched(self, task, *call):
            threads.update([call[-1].threads * sum(self.slots().values())] if task.batch else [])
            submit(self, task, *call)
        cluster._Futures.submit = watched
        with warnings.catch_warnings(record=True) as caught:
            options = dict(effort="quick", papr_limit_db=5, workers=1)
            study = gofdm.sweep(TINY, dict(seed=range(4)), {str(tmp_path / "study")!r}, **options)
        notices = [str(w.message) for w in caught]
        print(json.dumps([study.failures, min(threads) >= _core.usable_threads(0), notices]))"""
    failures, every_core, notices = json.loads(python(code, emulated_gpu(tmp_path, **fault)))
    assert (failures, every_core) == ({}, True)
    assert any(notice.startswith("a worker of the sweep is using the CPU") and cause in notice for notice in notices)


def test_a_batch_whose_scores_are_wrong_is_not_kept():
    code = f"""
        import os, numpy, gofdm_native as gofdm
        from gofdm_native._studies import points, worker
        from gpu_checks import TINY
        {EAGER}
        settings = dict(method=gofdm.AWSGNet(steps=2), papr_limit_db=None)
        requests = [points.request_of(TINY, settings | dict(seed=seed)) for seed in range(2)]
        gofdm.Plan(TINY, device="cuda")  # which passes the self-check
        os.environ["STAND_IN_FAULT"] = "wrong_result"
        print(*set(worker.compute(requests, worker.Placement("cuda"))))
        designs = worker.compute(requests, worker.Placement("auto"), print)
        print(all(design.metrics == gofdm.evaluate(design) for design in designs))"""
    refused, notice, right = python(code, emulated_gpu()).splitlines()
    assert re.match(r"DeviceError: cuda:0 gave a design's apsl_db as \S+, where the CPU finds", refused)
    assert notice.startswith("using the CPU, because cuda:0 failed during a run (DeviceError")
    assert right == "True"
