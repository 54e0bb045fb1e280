"""The CUDA path without a GPU: the build by nvcc, and the same sources on the stand-in. tests/native has the rest."""

import json
import re
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import array_api_strict
import numpy as np
import pytest

import gofdm_native as gofdm
import gpu_checks
import oracle
from cases import SMALL, WAVEFORMS
from gofdm_native import _core
from gofdm_native._backend.arrays import Arrays
from gofdm_native._backend.cuda import cuda_status, packaged_cufft
from gofdm_native._optimize import optimize as entry
from programs import TESTS, emulated_gpu, needs, python

SOURCES = "".join(path.read_text() for path in Path(gofdm.__file__).parent.rglob("*.py"))
NINE_COLUMNS = gofdm.Waveform.custom(np.eye(2), np.eye(12, 9) + 0.2)
USED_NAMES = set(re.findall(r"\b_?xp\.((?:fft\.|linalg\.|cuda\.)?\w+)", SOURCES))


def test_the_plan_on_the_stand_in():
    checks = "import gpu_checks as c; c.plan_matches_the_direct_sum('cuda:1'); c.plan_takes_cupy_arrays()"
    checks += "; c.plan_takes_a_batch(); print('ok')"
    assert python(checks, emulated_gpu()) == "ok\n"


@pytest.mark.slow
def test_the_optimizers_on_the_stand_in(tmp_path):
    checks = f"""
        import cupy, gpu_checks, pathlib
        gpu_checks.optimizer_runs_on_the_device(pathlib.Path({str(tmp_path / "run.npz")!r}), "cuda:1")
        gpu_checks.chain_matches_the_definition("cuda:1")
        gpu_checks.lbfgs_matches_the_two_loop_recursion("cuda:1")
        print(bin(cupy.costs()["contexts"]))"""
    assert python(checks, emulated_gpu()) == "0b10\n"  # and none on GPU 0


def test_cupy_still_has_a_context_after_a_run():
    code = """
        import ctypes, cupy, gofdm_native as gofdm
        from gpu_checks import TINY
        gofdm.optimize(TINY, device="cuda", effort="quick")
        print(cupy.asnumpy(cupy.exp(cupy.zeros(1))))
        ones = cupy.ones(1)
        cupy._runtime.cuCtxSetCurrent(None)
        try:
            cupy.exp(ones)
        except RuntimeError as error:
            print(error)"""
    assert python(code, emulated_gpu()) == "[1.]\nCUDA_ERROR_INVALID_CONTEXT\n"


@pytest.mark.slow
def test_a_term_the_repetition_and_the_leakage_on_the_stand_in():
    code = """
        import cupy, gofdm_native as gofdm
        from gpu_checks import TINY
        def first_pilot(grid):
            power, first = cupy.real(grid * cupy.conj(grid)), cupy.asarray([1.0] + [0.0] * (grid.shape[2] - 1))
            share = cupy.sum(power * first) / cupy.sum(power)
            return share, 2 * grid * (first - share) / cupy.sum(power)
        quick = dict(device="cuda", effort="quick", papr_limit_db=6)
        power = abs(gofdm.optimize(TINY, terms=[gofdm.Term("first", first_pilot, 500)], **quick).grid) ** 2
        s = gofdm.Scenario.for_nr(30e3, 1, 4, pulses=4, groups=2, fft_size=128, neighbours=(50, 100))
        design = gofdm.optimize(s, repeat_pulses=True, aclr_limit_db=20, **quick)
        print(power[..., 0].mean() < power.mean() / 10, design.settings["repeat_pulses"], design.feasible)"""
    assert python(code, emulated_gpu()) == "True True True\n"


def test_a_notch_on_the_stand_in():
    code = """
        import gofdm_native as gofdm
        s = gofdm.Scenario(groups=1, symbols=2, subcarriers=12, fft_size=48, cyclic_prefix=3, doppler_bins=3)
        design = gofdm.optimize(s, notches=[(1e5, 2e5, 25)], device="cuda", effort="quick", papr_limit_db=6)
        print(design.feasible, design.notch_depths_db[0] >= 25)"""
    assert python(code, emulated_gpu()) == "True True\n"


def test_a_design_on_a_gpu_has_its_links_searched_there():
    code = """
        import cupy, gofdm_native as gofdm
        from gofdm_native import _core
        from gofdm_native._score import scorer
        search, launches = _core.link_peaks, []
        def counted(*arguments):
            before, found = cupy.costs()["launches"], search(*arguments)
            launches.append(cupy.costs()["launches"] - before)
            return found
        _core.link_peaks = counted
        links = [gofdm.Link(0, 1, (-2e-7, 9e-7), (-2e3, 2e3)), gofdm.Link(1, 0, 3e-7)]
        s = gofdm.Scenario(groups=2, symbols=2, subcarriers=6, fft_size=24, cyclic_prefix=2, max_delay=5, links=links)
        gofdm.optimize(s, device="cuda:1", method=gofdm.AWSGNet(steps=1), papr_limit_db=None)
        assert launches == [0], "it is too small for a GPU"
        scorer._PILOTS_WORTH_A_GPU, launches = 0, []
        design = gofdm.optimize(s, device="cuda:1", effort="quick", papr_limit_db=6)
        on_gpu = len(launches) > 4 and min(launches) > 0
        print(on_gpu, abs(gofdm.evaluate(design.grid, s).cpsl_db - design.metrics.cpsl_db) < 1e-6, launches[-1])
        print(bin(cupy.costs()["contexts"]))"""
    assert python(code, emulated_gpu()) == "True True 0\n0b10\n"


def test_the_command_checks_a_gpu():
    """On the first eight checks. CI runs them all, in the GPU report."""
    code = """
        from gofdm_native._cli import info, main
        info.cases = lambda small, every=info.cases: dict(list(every(small).items())[:8])
        print(main.main(["info", "--check-gpu", "--small"]))"""
    report = python(code, emulated_gpu())
    assert (report.count("right"), "stand-in" in report, report.split()[-1]) == (8, True, "0")


def test_the_inner_loop_on_the_cpu(instruction_set):
    gpu_checks.chain_matches_the_definition("cpu")
    gpu_checks.lbfgs_matches_the_two_loop_recursion("cpu")


def test_pulse_codes_and_the_lowest_papr_on_the_device():
    assert (
        python("import gpu_checks as c; c.textbook_problems_run_on_the_device(); print('ok')", emulated_gpu()) == "ok\n"
    )


def test_auto_starts_a_gpu_only_for_a_long_job():
    code = """
        import cupy, gofdm_native as gofdm
        from cases import SMALL
        from gofdm_native._backend.devices import choose_device
        gofdm.optimize(SMALL, effort="quick")
        print(cupy.costs()["contexts"])
        jobs = (gofdm.Scenario(), 1), (gofdm.Scenario(), 8), (gofdm.Scenario(), 1), (SMALL, 1)
        print(*(choose_device("auto", *job, need_cupy=True) for job in jobs))"""
    assert python(code, emulated_gpu()) == "0\n-1 0 0 -1\n"


def test_a_plan_gets_the_memory_that_cupy_has_pooled():
    code = """
        import cupy, gofdm_native as gofdm
        from gofdm_native import _core
        from gpu_checks import TINY
        pool, make, refused = cupy.get_default_memory_pool(), _core.Plan, []

        def fill_the_device():
            pool.hold(int(_core.cuda_free_bytes(0)) - 100)

        def make_on_a_full_device(scenario, options):
            if options.device >= 0 and len(refused) % 2 == 0:
                fill_the_device()
            refused.extend([pool.free_bytes() > 0] * (options.device >= 0))
            return make(scenario, options)

        fill_the_device()
        gofdm.Plan(TINY, device="cuda")
        _core.Plan = make_on_a_full_device
        gofdm.optimize(TINY, device="cuda", effort="quick")
        print(*refused[:2])"""
    assert python(code, emulated_gpu()) == "True False\n"  # refused once, and then made


@pytest.mark.slow
def test_device_memory_is_freed_without_the_collector():
    code = """
        import gc, cupy, gofdm_native as gofdm
        from gpu_checks import TINY
        gc.disable()
        for kind in ({}, {"sequence": "discrete"}):
            gofdm.optimize(TINY, device="cuda", effort="quick", papr_limit_db=5, **kind)
            print(cupy.costs()["bytes"])"""
    assert python(code, emulated_gpu()) == "0\n0\n"


@pytest.mark.slow
def test_a_batch_shares_its_launches_and_keeps_its_plans():
    code = """
        import json, gpu_costs
        from gpu_checks import TINY
        print(json.dumps([gpu_costs.of_batch(TINY, count, effort="quick") for count in (1, 8, 8, 3)]))"""
    one, eight, again, fewer = json.loads(python(code, emulated_gpu()))
    for name in ("launches", "waits"):
        assert eight[name] / eight["steps"] < 1.2 * one[name] / one["steps"]
    assert eight["waits"] < eight["steps"] / 2
    assert again["plans"] == fewer["plans"] == 1 < eight["plans"]  # the waveform's DFT is planned for each batch


@pytest.mark.slow
def test_a_lone_design_makes_under_4000_launches_and_100_waits():
    code = "import json, gpu_costs; print(json.dumps(gpu_costs.of_batch(gpu_costs.SCENARIO, 1)))"
    costs = json.loads(python(code, emulated_gpu()))
    assert costs["steps"] > 300
    assert costs["launches"] < 4000
    assert costs["waits"] < 100


def test_a_batch_on_a_gpu_scores_one_design_on_the_cpu():
    code = """
        import dataclasses, numpy, gofdm_native as gofdm
        from gofdm_native import _core
        from gofdm_native._studies import points, worker
        from gpu_checks import TINY
        devices, make = [], _core.Plan
        _core.Plan = lambda scenario, options: devices.append(options.device) or make(scenario, options)
        requests = [points.request_of(TINY, {"seed": seed, "effort": "quick"}) for seed in range(3)]
        designs = worker.compute(requests, worker.Placement("cuda"))
        found = [dataclasses.astuple(design.metrics) for design in designs]
        print(set(devices[:-1]), devices[-1])
        expected = [dataclasses.astuple(gofdm.evaluate(design.grid, TINY)) for design in designs]
        numpy.testing.assert_allclose(found, expected, atol=1e-10)"""
    assert python(code, emulated_gpu()) == "{0} -1\n"


def test_cufft_is_found_by_its_version_in_either_layout(tmp_path):
    paths = [tmp_path / "nvidia/cufft/lib/libcufft.so.11", tmp_path / "nvidia/cu13/lib/libcufft.so.12"]
    for path in paths:
        path.parent.mkdir(parents=True)
        path.touch()
    assert [packaged_cufft(f"libcufft.so.{n}", [str(tmp_path)]) for n in (11, 12, 13)] == [*paths, None]


def test_a_missing_cupy_is_named():
    code = "import sys; sys.modules['cupy'] = None\nfrom gofdm_native._cli.main import main; main(['info'])"
    assert re.search(r"cuda: 2 device\(s\); CuPy is missing.*\[cuda12\]", python(code, emulated_gpu(with_cupy=False)))


def test_a_missing_build_is_named(monkeypatch):
    monkeypatch.setattr(_core, "cuda_library_path", str)
    with pytest.raises(RuntimeError, match=r"no CUDA back end.*GOFDM_CUDA=ON"):
        gofdm.Plan(SMALL, device="cuda")


@pytest.mark.parametrize(("device", "asked"), [("cpu", False), ("cuda", True)])
def test_nothing_loads_cuda_unasked(device, asked):
    """Every way to CUDA is watched, so this can fail in a build without it too. Asking for it shows that it can."""
    code = f"""
        import contextlib, sys, gofdm_native as gofdm
        from cases import SMALL
        calls = []
        for name in [name for name in vars(gofdm._core) if name.startswith("cuda_")]:
            setattr(gofdm._core, name, lambda *given, own=getattr(gofdm._core, name): calls.append(1) or own(*given))
        with contextlib.suppress(RuntimeError):
            gofdm.optimize(SMALL, effort="quick", device="{device}")
        maps = open("/proc/self/maps").read() if sys.platform == "linux" else ""
        print(bool(calls) or "cupy" in sys.modules or "libcufft" in maps or "libgofdm_cuda" in maps)"""
    assert python(code) == f"{asked}\n"


@pytest.mark.parametrize(
    "arguments",
    [
        *({"waveform": name, "fdss": "optimize", "effort": "quick"} for name in WAVEFORMS),
        {"sequence": "free", "effort": "quick"},
        {"notches": [(1e6, 2e6, 25), (-2e6, -1e6, 22)], "effort": "quick", "apsl_weight": 0.9},
        {"effort": "quick", "starts": 2, "cpsl_limit_db": -9, "existing": oracle.random_grid(SMALL)[:1]},
        {"waveform": gofdm.Waveform("dftn-s-otfs", rows=range(23, 0, -2), columns=(3, 0)), "effort": "quick"},
        # At equal weights these groups can be orthogonal, and rounding then chooses between minima that are dB apart.
        {"waveform": NINE_COLUMNS, "sequence": "free", "effort": "quick", "apsl_weight": 0.9},
        *({"sequence": "discrete", "phases": phases, "effort": "quick"} for phases in (2, 3, 4, 8)),
        *({"sequence": kind, "method": gofdm.AWSGNet(steps=20)} for kind in ("free", "unimodular", "discrete")),
    ],
)
@pytest.mark.slow
def test_the_loop_needs_only_the_array_api(arguments, monkeypatch, tmp_path):
    arguments = {"papr_limit_db": None if "method" in arguments else 6} | arguments
    expected = gofdm.optimize(SMALL, **arguments)
    monkeypatch.setattr(entry, "arrays_on", lambda *_: Arrays(array_api_strict))
    gofdm.optimize(SMALL, checkpoint=tmp_path / "run.npz", callback=lambda progress: progress.step == 5, **arguments)
    design = gofdm.optimize(SMALL, checkpoint=tmp_path / "run.npz", **arguments)
    np.testing.assert_allclose(design.history["loss"][:10], expected.history["loss"][:10], atol=0.01)
    assert design.history["loss"].min() == pytest.approx(expected.history["loss"].min(), abs=0.6)


@pytest.mark.cuda_build
def test_the_real_cupy_has_every_name_and_argument_of_the_mock():
    needs(find_spec("cupy"), "CuPy")
    code = f"""
        import ast, inspect, operator, cupy
        tree = ast.parse(open({str(TESTS / "fake_cupy/cupy.py")!r}).read())
        for node in tree.body:
            if isinstance(node, ast.FunctionDef) and node.name[0] != "_" and node.name != "costs":
                if inspect.isbuiltin(getattr(cupy, node.name)):  # which may have no signature
                    continue
                real = inspect.signature(getattr(cupy, node.name)).parameters
                names, unnamed = [each.arg for each in node.args.args], len(node.args.posonlyargs)
                assert names == list(real)[unnamed:][:len(names)], node.name
                assert {{each.arg for each in node.args.kwonlyargs}} <= set(real), node.name
                print(node.name)
        operator.attrgetter(*{sorted(USED_NAMES)}, "ndarray.mT")(cupy)"""
    assert len(python(code).split()) > 15 < len(USED_NAMES)


@pytest.mark.cuda_build
def test_the_real_build_loads_and_names_what_is_missing():
    needs(_core.cuda_library_path(), "a build with CUDA and the extra [cuda]")
    status = cuda_status()
    assert status["built"]
    assert status["devices"] > 0 or re.search(
        "driver is missing.*cudaErrorInsufficientDriver|no GPU", status["problem"]
    )
    if not any(path.exists() for path in Path("/usr/local").glob("cuda/lib64/libcufft.so*")):
        code = "import sys\nfrom gofdm_native._cli.main import main\nsys.path.clear(); main(['info'])"
        assert "cuFFT was not found" in python(code)


@pytest.mark.cuda_build
def test_the_real_build_has_every_architecture_and_no_spills():
    library = needs(_core.cuda_library_path(), "a build with CUDA")
    packaged = Path(np.__file__).parents[1] / "nvidia/cu13/bin"
    tool = needs(shutil.which("cuobjdump") or shutil.which("cuobjdump", path=packaged), "cuobjdump")
    usage = subprocess.run([tool, "--dump-resource-usage", library], capture_output=True, text=True, check=True).stdout
    assert {"75", "80", "90", "120"} <= set(re.findall(r"arch = sm_(\d+)", usage))
    kernels = re.findall(r"REG:(\d+) STACK:(\d+) SHARED:(\d+) LOCAL:(\d+)", usage)
    assert len(kernels) >= 4 * 2 * 12
    on_hopper = "".join(part for part in usage.split("arch = ") if part.startswith("sm_90"))
    found = re.findall(r"Function (\S+):\s+REG:(\d+)", on_hopper)
    in_single = [int(count) for name, count in found if not re.search("Id[EL]", name)]  # which is <double, mangled
    assert (len(in_single) > 25, max(in_single) <= 128, np.median(in_single) <= 64) == (True, True, True)
    assert all(int(stack) == int(local) == 0 and int(shared) <= 48 * 1024 for _, stack, shared, local in kernels)
