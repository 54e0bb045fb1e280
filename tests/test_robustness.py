"""Forks, threads, signals, and running out of disk or memory."""

import json
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

import gofdm_native as gofdm
import oracle
from cases import SMALL
from programs import environment, python

LARGEST = {"D = 300": {"groups": 300}, "NR carrier": {"subcarriers": 3276, "fft_size": 16384, "symbols": 14}}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX's forks, signals or limits")


def start(*arguments):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=environment(),
        # A shell's background job ignores Ctrl-C, and would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@posix
def test_fork_while_another_thread_holds_the_plan():
    code = """
        import os, signal, threading, numpy as np, gofdm_native as gofdm, oracle
        scenario = gofdm.Scenario(groups=12)
        plan, grid, busy = gofdm.Plan(scenario), oracle.random_grid(scenario), True
        expected = plan.loss_and_gradient(grid)[1]

        def work():
            while busy:
                plan.loss_and_gradient(grid)

        worker = threading.Thread(target=work)
        worker.start()
        for _ in range(10):
            if (child := os.fork()) == 0:
                signal.alarm(30)
                os._exit(not np.array_equal(plan.loss_and_gradient(grid)[1], expected))
            print(os.waitpid(child, 0)[1], end="")
        busy = False
    """
    assert python(code) == "0" * 10


def test_plans_and_runs_from_several_threads():
    scenario, before = gofdm.Scenario(groups=8), threadpool_info()
    shared, grids = gofdm.Plan(scenario), [oracle.random_grid(scenario, seed) for seed in range(16)]

    def design(seed):
        return gofdm.optimize(SMALL, effort="quick", seed=seed).grid

    with ThreadPoolExecutor(4) as pool:
        gradients = list(pool.map(lambda grid: shared.loss_and_gradient(grid)[1], grids))
        designs = list(pool.map(design, range(6)))
    assert np.array_equal(gradients, [shared.loss_and_gradient(grid)[1] for grid in grids])
    assert np.array_equal(designs, [design(seed) for seed in range(6)])
    assert threadpool_info() == before
    assert np.float32(1e-40) * np.float32(0.5) > 0  # subnormal numbers still work in this thread


def test_overlapping_runs_hold_blas_to_one_thread_and_give_the_limits_back():
    code = """
        import threading, threadpoolctl, gofdm_native as gofdm
        from concurrent.futures import ThreadPoolExecutor
        from cases import SMALL

        class PerThread(threadpoolctl.LibController):  # as MKL is; any loaded library can stand for it
            user_api, internal_api, filename_prefixes, check_symbols = "blas", "own", ("_core",), ("PyInit__core",)
            own = threading.local()
            get_version = set_additional_attributes = lambda self: None
            get_num_threads = lambda self: getattr(self.own, "count", 2)
            set_num_threads = lambda self, count: setattr(self.own, "count", count)

        def limits():
            return {each["internal_api"]: each["num_threads"] for each in threadpoolctl.threadpool_info()}

        def run(started, go_on):
            def pause(progress):
                started.set(), go_on.wait(), during.extend(limits().values())
                return True
            gofdm.optimize(SMALL, effort="quick", callback=pause)

        def own_limits():
            with threadpoolctl.threadpool_limits(1):
                return set(limits().values())

        threadpoolctl.register(PerThread)
        before, during = limits(), []
        workers = [ThreadPoolExecutor(1), ThreadPoolExecutor(1)]
        runs = []
        for worker in workers:
            started, go_on = threading.Event(), threading.Event()
            runs.append((go_on, worker.submit(run, started, go_on)))
            started.wait()
        for go_on, future in runs:  # the first to start ends first
            go_on.set(), future.result()
        after = [limits(), *(worker.submit(limits).result() for worker in workers)]
        print(before["own"], set(during), after == 3 * [before], own_limits(), end="")
    """
    assert python(code) == "2 {1} True {1}"


@pytest.mark.skipif(sys.platform != "linux", reason="needs CPU affinity")
def test_no_more_threads_than_the_affinity_allows():
    code = """
        import os
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        import numpy as np, gofdm_native as gofdm
        before = len(os.listdir("/proc/self/task"))
        gofdm.Plan(threads=16).loss_and_gradient(np.ones((30, 4, 204)))
        print(len(os.listdir("/proc/self/task")) - before)"""
    assert python(code) == "0\n"


@pytest.mark.slow
@pytest.mark.parametrize("sizes", LARGEST.values(), ids=LARGEST)
@posix
def test_ctrl_c_answers_within_a_second_at_the_largest_sizes(sizes):
    code = (
        "import gofdm_native as g\n"
        f"d = g.optimize(g.Scenario(**{sizes}), callback=lambda p: p.step == 1 and print('running', flush=True))\n"
        "print(d.interrupted, abs(abs(d.sequences) - 1).max() < 1e-12, flush=True)"
    )

    def delay():
        with start("-c", code) as process:
            assert process.stdout.readline() == "running\n"
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            sent = time.monotonic()
            assert process.stdout.readline() == "True True\n"
            return time.monotonic() - sent

    assert any(delay() < 1 for _ in range(3))  # the machine may be busy with other tests


@posix
def test_ctrl_c_on_the_command_line_writes_the_design(tmp_path):
    output, checkpoint = tmp_path / "d.npz", tmp_path / "run.npz"
    arguments = ["optimize", "--effort", "thorough", "-o", output, "--checkpoint", checkpoint, "--json"]
    with start("-m", "gofdm_native", *arguments) as process:
        while not checkpoint.exists():
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=60)
    assert process.returncode == 130
    assert json.loads(out)["metrics"]["cpsl_db"] == gofdm.load(output).metrics.cpsl_db
    assert gofdm.load(output).interrupted


@posix
@pytest.mark.parametrize("started", [1, 3], ids=["before the workers", "among the workers"])
@pytest.mark.parametrize(
    ("name", "status", "message"), [("SIGINT", 130, "gofdm: interrupted"), ("SIGKILL", -9, "")], ids=["Ctrl-C", "kill"]
)
@pytest.mark.slow
def test_a_sweep_that_is_stopped_as_it_starts_is_quiet_and_leaves_no_process(tmp_path, started, name, status, message):
    settings = tmp_path / "seeds.toml"
    settings.write_text(f"[axes]\nseed = {list(range(50))}\n")
    with start("-m", "gofdm_native", "sweep", settings, "-o", tmp_path / "study") as process:
        while len(family := psutil.Process(process.pid).children(recursive=True)) < started:
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(signal.Signals[name])
        _, errors = process.communicate(timeout=60)  # each process of the cluster holds this pipe open
    assert (process.returncode, errors.strip()) == (status, message)
    assert not [each for each in psutil.wait_procs(family, timeout=10)[1] if each.status() != "zombie"]


@posix
def test_a_ctrl_c_inside_exec_keeps_the_commands_status(tmp_path):
    (tmp_path / "pressed.py").write_text(
        "import runpy\nfrom gofdm_native._cli import main\n"
        "main.COMMANDS['info'].run = lambda options: exec('raise KeyboardInterrupt')\n"
        "runpy.run_module('gofdm_native', run_name='__main__')\n"
    )
    command = [sys.executable, "-m", "pressed", "info"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.strip()) == (130, "gofdm: interrupted")


@posix
def test_a_kill_during_a_checkpoint(tmp_path):
    path = tmp_path / "run.npz"
    code = f"""
import os, numpy as np, gofdm_native as gofdm
from cases import SMALL
from gofdm_native._optimize import driver
whole, calls = np.savez, []

def savez(file, **arrays):
    whole(file, **arrays)
    calls.append(1)
    if len(calls) == 2:
        file.truncate(file.tell() // 2)
        os.kill(os.getpid(), 9)

np.savez, driver._CHECKPOINT_SECONDS = savez, 0
gofdm.optimize(SMALL, checkpoint={str(path)!r})
"""
    with start("-c", code) as process:
        assert process.wait(60) == -signal.SIGKILL
    steps = []
    resumed = gofdm.optimize(SMALL, checkpoint=path, callback=steps.append)
    assert steps[0].step == 2
    assert np.array_equal(resumed.grid, gofdm.optimize(SMALL).grid)


@posix
def test_a_write_that_fails_halfway_leaves_the_old_file(tmp_path):
    names = ["d.npz", "d.mat", "d.csv", "d.cf32", "d.ci16", "d.sigmf", "d.sigmf-meta", "d.sigmf-data"]
    for name in names:
        (tmp_path / name).write_text(old := '{"core:recorder": "gofdm-native"}')
    code = f"""
        import resource, gofdm_native as gofdm
        design = gofdm.baseline("cp-ofdm-zc")
        resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))
        for name in {names}:
            try:
                design.save({str(tmp_path)!r} + "/" + name)
            except OSError as error:
                print("cannot write" in str(error), end=" ")"""
    assert python(code) == "True " * len(names)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(names, old)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_an_oversized_problem_under_a_memory_cap():
    code = """
        import resource, gofdm_native as gofdm
        from cases import SMALL
        used = int(open("/proc/self/status").read().split("VmSize:")[1].split()[0]) * 1024
        resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
        for call in (gofdm.optimize, gofdm.Plan):
            try:
                call(gofdm.Scenario(groups=6000))
            except MemoryError as error:
                print(error)
        print(gofdm.optimize(SMALL, effort="quick").feasible)"""
    *refusals, after = python(code).splitlines()
    assert [bool(re.search(r"needs about .* 0\.(3\d|40) GB is available", line)) for line in refusals] == [True, True]
    assert after == "True"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("job", "megabytes"),
    [
        ("g.optimize(effort='quick')", 300),
        ("g.Plan(g.Scenario(groups=300)).loss_and_gradient(np.ones((300, 4, 204)), g.Objective(norm=16))", 400),
    ],
)
def test_peak_memory(job, megabytes):
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    assert int(python(f"import numpy as np, gofdm_native as g\n{job}\n{report}")) * 1024 < megabytes * 1e6
