"""Sweeps on a real scheduler, with worker processes on loopback."""

import csv
import importlib
import ipaddress
import os
import subprocess
import sys
import threading
import time
from dataclasses import fields, replace
from functools import partial

import distributed
import numpy as np
import pandas as pd
import psutil
import pytest

import gofdm_native as gofdm
import oracle
from cases import SMALL
from gofdm_native._studies import cluster, worker
from gofdm_native._studies.cluster import Batches
from gofdm_native._studies.functions import digest_of
from gofdm_native._studies.points import request_of
from programs import emulated_gpu, environment, python

QUICK = {"effort": "quick", "papr_limit_db": 4.0}

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
# Dask leaves some of its own sockets to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as local,
        distributed.Client(local, set_as_default=False) as connection,
    ):
        yield connection


def stamps(folder):
    return {path.name: (path.stat().st_ino, path.stat().st_mtime_ns) for path in folder.glob("designs/*.npz")}


def rows(folder):
    return list(csv.DictReader((folder / "results.csv").read_text().splitlines()))


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_results_are_in_order_and_equal_to_bare_calls(client, tmp_path):
    axes = {"alpha": [0.5, 0.75], "groups": [2, 3], "seed": range(2)}
    study = gofdm.sweep(SMALL, axes, tmp_path, client=client.scheduler.address, **QUICK)
    points = [(alpha, groups, seed) for alpha in (0.5, 0.75) for groups in (2, 3) for seed in (0, 1)]
    for design, row, (alpha, groups, seed) in zip(study, rows(tmp_path), points, strict=True):
        waveform = gofdm.Waveform("ftn-s-ofdm", alpha=alpha)
        bare = gofdm.optimize(replace(SMALL, groups=groups), waveform=waveform, seed=seed, **QUICK)
        assert np.array_equal(design.sequences, bare.sequences)
        assert (float(row["alpha"]), int(row["seed"]), float(row["cpsl_db"])) == (alpha, seed, bare.metrics.cpsl_db)
        assert np.array_equal(gofdm.load(tmp_path / row["file"]).grid, bare.grid)


def test_only_what_is_missing_is_computed(client, tmp_path):
    gofdm.sweep(SMALL, {"seed": [0, 1, 2]}, tmp_path, client, **QUICK)
    damaged = tmp_path / rows(tmp_path)[2]["file"]
    damaged.write_bytes(damaged.read_bytes()[:999])
    before = stamps(tmp_path)
    # The same settings in other words, which must find the same files.
    axes = {"waveform": [gofdm.Waveform("ftn-s-ofdm", alpha=0.5)], "seed": np.arange(4.0)[::-1]}
    with pytest.warns(UserWarning, match=f"computed again.*{damaged.name}"):
        study = gofdm.sweep(SMALL, axes, tmp_path, client, effort="quick", papr_limit_db=4)
    assert len(stamps(tmp_path)) == 4
    assert [name for name in before if stamps(tmp_path)[name] != before[name]] == [damaged.name]
    assert [design.settings["seed"] for design in study] == [3, 2, 1, 0]


def test_the_front_and_the_best(client, tmp_path):
    axes = {"papr_limit_db": [2.0, 4.0], "apsl_weight": [0.1, 0.5, 0.9], "seed": [0, 1]}
    with pytest.warns(UserWarning, match="4 of 12 designs gave up their main lobe"):  # those at the lowest weight
        study = gofdm.sweep(SMALL, axes, tmp_path, client, effort="quick")
    levels = np.array([(m.apsl_db, m.cpsl_db, max(m.papr_db, m.frame_papr_db)) for m in study.metrics])
    front = [i for i, own in enumerate(levels) if not ((levels <= own).all(1) & (levels < own).any(1)).any()]
    assert study.pareto_front() == front == [i for i, row in enumerate(rows(tmp_path)) if row["pareto"] == "True"]
    assert study.best(papr_db=2, apsl_weight=0).metrics.cpsl_db == levels[:6, 1].min()
    assert study.best(apsl_db=-200) is None


def test_a_failed_point_does_not_stop_the_rest(client, tmp_path):
    with pytest.warns(UserWarning, match="1 of 3 points failed.*doppler_bins=2000000000: MemoryError"):
        study = gofdm.sweep(SMALL, {"doppler_bins": [1, 2 * 10**9, 3]}, tmp_path, client, **QUICK)
    assert [design is None for design in study] == [False, True, False]
    assert rows(tmp_path)[1]["error"] == study.failures[1]


def test_designs_that_gave_up_their_main_lobe_are_counted(client, tmp_path):
    with pytest.warns(UserWarning, match="1 of 2 designs gave up their main lobe"):
        study = gofdm.sweep(replace(SMALL, groups=6), {"apsl_weight": [0.01, 0.7]}, tmp_path, client, **QUICK)
    assert study.metrics[0].apsl_db > -6 > study.metrics[1].apsl_db


@pytest.mark.parametrize(
    ("axes", "fixed", "error", "message"),
    [
        ({"sead": [1]}, {}, ValueError, "did you mean 'seed'"),
        ({"seed": [1]}, {"efort": "quick"}, ValueError, "did you mean 'effort'"),
        ({"waveform": ["ftn-s-ofdm", "otfs"], "alpha": [0.3]}, {}, ValueError, "waveform='otfs', alpha=0.3 is imposs"),
        ({"subcarriers": [12, 99]}, {}, ValueError, "exceeds fft_size"),
        ({"waveform": "otfs"}, {}, TypeError, "must be a list"),
        ({"method": ["cp-ofdm-cz"]}, {}, ValueError, "did you mean 'cp-ofdm-zc'"),
        ({"method": [lambda scenario, rounds: 0]}, {}, TypeError, "needs rounds"),
        ({"seed": []}, {}, ValueError, "no values"),
        ({"seed": [1]}, {"seed": 2}, ValueError, "both an axis"),
    ],
)
def test_mistakes_are_found_before_any_work(axes, fixed, error, message, tmp_path):
    with pytest.raises(error, match=message):
        gofdm.sweep(SMALL, axes, tmp_path / "study", **fixed)
    assert not list(tmp_path.iterdir())


def test_a_killed_worker_loses_nothing(client, tmp_path):
    victim, seen = next(iter(client.run(os.getpid).values())), {}

    def kill():
        wait_for(lambda: len(stamps(tmp_path)) >= 3)
        seen.update(stamps(tmp_path))
        psutil.Process(victim).kill()

    killer = threading.Thread(target=kill)
    killer.start()
    study = gofdm.sweep(SMALL, {"seed": range(200)}, tmp_path, client, **QUICK)
    killer.join()
    assert not study.failures
    assert len(seen) < 200
    assert seen.items() <= stamps(tmp_path).items()


@pytest.mark.slow
@pytest.mark.slow
def test_a_function_that_ends_the_only_worker_does_not_stall_the_sweep(tmp_path):
    def crashes_once(scenario, seed):
        if not (mark := tmp_path / "crashed").exists():
            mark.touch()
            os._exit(1)
        return noise(scenario, seed)

    assert not gofdm.sweep(SMALL, {"seed": [0, 1]}, tmp_path, workers=1, method=crashes_once).failures


def test_a_killed_driver_loses_nothing_and_leaves_no_workers(client, tmp_path):
    """The driver is a script with no main guard, on the default cluster."""
    folder, script = tmp_path / "study", tmp_path / "script.py"
    call = f"gofdm.sweep(SMALL, {{'seed': range(400)}}, {str(folder)!r}, **{QUICK})"
    script.write_text(f"import gofdm_native as gofdm\nfrom cases import SMALL\n{call}\n")
    with subprocess.Popen([sys.executable, script], env=environment(), stderr=subprocess.DEVNULL) as driver:
        try:
            wait_for(lambda: len(stamps(folder)) >= 4)
            family = [psutil.Process(driver.pid), *psutil.Process(driver.pid).children(recursive=True)]
            listening = [c.laddr.ip for each in family for c in each.net_connections() if c.status == "LISTEN"]
            workers = [each for each in family if "spawn_main" in " ".join(each.cmdline())]
        finally:
            driver.kill()
    assert listening
    assert all(ipaddress.ip_address(address).is_loopback for address in listening)
    assert 1 <= len(workers) <= os.cpu_count()
    wait_for(lambda: not any(each.is_running() and each.status() != "zombie" for each in workers))
    finished = stamps(folder)
    assert len(finished) < 400
    assert not gofdm.sweep(SMALL, {"seed": range(400)}, folder, client, **QUICK).failures
    assert finished.items() <= stamps(folder).items()


@pytest.mark.slow
def test_a_local_sweep_leaves_the_caller_as_it_was(tmp_path):
    code = f"""
        import os, sys, threading, gofdm_native as gofdm
        from cases import SMALL
        before, main, seen = dict(os.environ), sys.modules["__main__"], set()
        sweep = threading.Thread(target=gofdm.sweep, args=(SMALL, dict(seed=[0, 1]), {str(tmp_path)!r}), kwargs={QUICK})
        sweep.start()
        while sweep.is_alive():
            seen.add(sys.modules["__main__"] is main)
            sweep.join(0.01)
        print(seen, dict(os.environ) == before)"""
    assert python(code) == "{True} True\n"
    assert len(stamps(tmp_path)) == 2


def test_a_cluster_with_no_workers_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_FIRST_NOTICE_SECONDS", 0)
    said = []

    def add_a_worker():
        try:
            wait_for(lambda: said.append(capsys.readouterr().err) or "waiting for a worker" in "".join(said), 20)
        finally:
            empty.scale(1)

    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as empty:
        (helper := threading.Thread(target=add_a_worker)).start()
        assert not gofdm.sweep(SMALL, {"seed": [0]}, tmp_path, empty.scheduler_address, **QUICK).failures
        helper.join()
        assert f"the scheduler at {empty.scheduler_address} has none" in "".join(said)


def test_batches_share_their_sizes_fit_the_memory_and_fill_the_workers():
    points = [{"seed": seed, "groups": groups} for seed in range(30) for groups in (2, 3)]
    requests = {str(point): request_of(SMALL, point) for point in points}
    for slots, memory, largest in [(2, 1e9, 30), (20, 1e9, 3), (2, 4.5 * requests[str(points[0])].design_bytes, 4)]:
        batches, taken = Batches(requests), []
        while batches.left:
            taken.append(batches.take(slots, False, memory))
        assert sorted(key for batch in taken for key in batch) == sorted(requests)
        assert all(len({request.scenario for request in batch.values()}) == 1 for batch in taken)
        assert max(map(len, taken)) == largest


def test_each_worker_gets_batches_for_its_own_memory(client):
    small, large = client.nthreads()
    requests = {str(seed): request_of(SMALL, {"seed": seed, "method": gofdm.AWSGNet(steps=1)}) for seed in range(40)}
    futures, sizes = cluster._Futures(client), {small: set(), large: set()}
    dispatcher = cluster._Dispatcher(futures, Batches(requests), worker.Placement("cpu"))
    for address, designs in ((small, 2.5), (large, 1e3)):
        own = client.submit(worker.describe_worker, worker.Placement("cpu"), workers=address, pure=False).result()[0]
        dispatcher._capacities[own.address] = own._replace(batch_bytes=designs * requests["0"].design_bytes)
    submit = futures.submit
    futures.submit = lambda task, *call: sizes[task.worker].add(len(task.batch)) or submit(task, *call)
    assert sorted(key for key, _ in dispatcher.outcomes()) == sorted(requests)
    assert (max(sizes[small]), max(sizes[large])) == (2, 20)


def test_the_local_cluster_keeps_the_limits_that_dask_sets_on_threads():
    names = "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"
    with cluster._connected(None, {"": request_of(SMALL, {})}, 1, worker.Placement("cpu")) as (connection, _):
        assert connection.submit(lambda: [os.environ.get(name) for name in names]).result() == ["1"] * 3


def test_a_local_worker_sees_only_its_own_gpu(client):
    def visible():
        worker._own_device(worker.Placement("cuda:1", gpus=("5", "GPU-7")))
        return os.environ.pop("CUDA_VISIBLE_DEVICES")

    found = [client.submit(visible, workers=address, pure=False).result() for address in client.nthreads()]
    assert sorted(found) == ["5", "GPU-7"]


def test_patterns_limits_and_existing_groups_are_settings(client, small_design, tmp_path):
    axes = {"range_window": [None, "hamming"], "cpsl_limit_db": [-8, -9]}
    study = gofdm.sweep(SMALL, axes, tmp_path, client, groups=1, existing=small_design, **QUICK)
    frame = pd.DataFrame(study.records())
    assert (frame.existing_cpsl_db <= frame.cpsl_limit_db).all()
    assert (frame.window_loss_db > 1).tolist() == [False, False, True, True]
    assert "4 points, 0 failed" in repr(study)
    assert study.plot("cpsl_limit_db", "apsl_db").axes[0].lines[0].get_ydata().tolist() == [*frame.apsl_db[1::-1]]


def same_table(folder, study):
    """pandas reads from results.csv what `records` has. A missing value is None in one and NaN in the other."""
    frames = pd.read_csv(folder / "results.csv"), pd.DataFrame(study.records())
    pd.testing.assert_frame_equal(*(each.astype(object).where(each.notna(), None) for each in frames), rtol=1e-12)
    return frames[0]


def noise(s, seed, spread=1.0):
    return np.exp(1j * spread * np.random.default_rng(seed).normal(size=(s.groups, s.symbols, s.subcarriers)))


def test_baselines_and_functions_are_methods(client, tmp_path):
    axes = {"papr_limit_db": [4, None, 2], "method": ["auto", "cp-ofdm-zc", noise], "seed": [0, 1]}
    study = gofdm.sweep(SMALL, axes, tmp_path, client, effort="quick", spread=3)
    frame = same_table(tmp_path, study)
    assert {each.name for each in fields(gofdm.Metrics)} | {"seconds"} <= set(frame.dropna(axis=1))
    assert (frame.seconds > 0).all()
    assert frame.groupby(["papr_limit_db", "method"]).size().tolist() == [2] * 9
    assert (frame.feasible == (frame[["papr_db", "frame_papr_db"]].max(axis=1) <= frame.papr_limit_db)).all()
    assert [design.feasible for design in study] == frame.feasible.tolist()
    assert np.array_equal(study[2].grid, gofdm.baseline("cp-ofdm-zc", SMALL).grid)
    assert frame.cpsl_db[11] == pytest.approx(oracle.metrics(noise(SMALL, 1, 3), SMALL)["cpsl_db"])

    (panel,) = study.plot("papr_limit_db").axes
    assert [tick.get_text() for tick in panel.get_xticklabels()] == ["2", "4", "none"]
    lines = {line.get_label(): line.get_ydata() for line in panel.lines}
    for bars, method in zip(panel.collections, ["auto", "cp-ofdm-zc", "noise"], strict=True):
        levels = frame[frame.method == method].groupby("papr_limit_db").cpsl_db
        np.testing.assert_allclose(lines[method], levels.mean())
        np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 2 * levels.std(), atol=1e-9)
    labels = [text.get_text() for text in study.plot().axes[0].get_legend().get_texts()]
    assert labels[:5] == ["auto, PAPR ≤ 2 dB", "auto, PAPR ≤ 4 dB", "auto, no PAPR limit", "cp-ofdm-zc", "noise"]


def test_twelve_series_keep_their_styles_and_labels(client, tmp_path):
    axes = {"spread": [1, 2, 3], "groups": [2, 3, 4, 5]}
    figure = gofdm.sweep(SMALL, axes, tmp_path, client, method=noise).plot()
    figure.draw_without_rendering()
    *series, _ = (panel := figure.axes[0]).get_legend().legend_handles
    assert len({line.get_color() for line in series}) == len({line.get_label() for line in series}) == 12
    assert not panel.get_legend().get_window_extent().overlaps(panel.bbox)


def test_the_folder_keeps_every_point(client, tmp_path):
    def broken(scenario):
        return np.ones(3)

    with pytest.warns(UserWarning, match="method=broken.*must return a Design or a grid"):
        first = gofdm.sweep(SMALL, {"method": ["auto", "zc-turns", broken], "seed": [0, 1]}, tmp_path, client, **QUICK)
    more = gofdm.sweep(SMALL, {"method": ["auto", "zc-turns"], "seed": [1, 2]}, tmp_path, client, **QUICK)
    gofdm.sweep(SMALL, {"sidelobe_start": [None, 9]}, tmp_path, client, **QUICK, sidelobes="integrated")
    before = stamps(tmp_path)
    frame = same_table(tmp_path, whole := gofdm.load(tmp_path))
    assert (len(more), len(whole), stamps(tmp_path)) == (4, 10, before)
    assert list(whole.failures.values()) == [first.failures[4]] * 2
    assert frame.groupby(["method", "sidelobes"]).seed.apply(list).to_dict() == {
        **{(method, "peak"): [0, 1, 2] for method in ("auto", "zc-turns")},
        ("broken", "peak"): [0, 1],
        ("auto", "integrated"): [0, 0],
    }
    assert frame.sidelobe_start.tolist()[-3:] == ["default", "default", "9"]
    assert np.array_equal(whole[0].grid, first[0].grid)
    for fixed in ({}, {"spread": 2}):
        gofdm.sweep(SMALL, {"seed": [0]}, tmp_path / "other", client, method=noise, **fixed)
    assert [row["spread"] for row in gofdm.load(tmp_path / "other").records()] == [None, 2]
    with pytest.raises(ValueError, match="no sweep made it"):
        gofdm.load(tmp_path / "designs")


OWN_CODE = """
import numpy as np
def weights(count):
    return np.linspace(1, SLOPE, count)
def mine(scenario, seed):
    return np.ones((scenario.groups, scenario.symbols, 1)) * weights(scenario.subcarriers) + 1j * seed
def tilt(grid):
    share = (abs(grid) ** 2 * (w := weights(grid.shape[2]))).sum() / (energy := (abs(grid) ** 2).sum())
    return share, 2 * grid * (w - share) / energy
"""


def test_edited_code_is_run_again(client, tmp_path, monkeypatch):
    """The workers cannot import this module, so they must be sent its code."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(source, seeds):
        (tmp_path / "own_code.py").write_text(source)
        importlib.invalidate_caches()
        own, before = importlib.import_module("own_code"), stamps(tmp_path)
        axes, terms = {"method": ["auto", own.mine], "seed": seeds}, [gofdm.Term("tilt", own.tilt)]
        study = gofdm.sweep(SMALL, axes, tmp_path, client, terms=terms, **QUICK)
        del sys.modules["own_code"]
        return study, len(stamps(tmp_path).items() - before.items())

    first, _ = run(OWN_CODE.replace("SLOPE", "2"), [0, 1])
    assert run("# A comment changes nothing.\n" + OWN_CODE.replace("SLOPE", "2"), [0, 1])[1] == 0
    edited, computed = run(OWN_CODE.replace("SLOPE", "5"), [0])
    assert (computed, edited[1].grid[0, 0, -1]) == (2, 5)
    assert not np.array_equal(edited[0].grid, first[0].grid)
    assert [(row["method"], row["terms"], row["seed"]) for row in rows(tmp_path)] == [
        ("auto", "tilt (weight 1) (earlier code)", "1"),
        ("mine (earlier code)", "tilt (weight 1)", "1"),
        ("auto", "tilt (weight 1)", "0"),
        ("mine", "tilt (weight 1)", "0"),
    ]


def test_a_digest_follows_the_values_that_a_function_holds_and_not_the_process():
    def scaled(factor):
        return lambda grid: grid * factor

    made = [scaled(1), scaled(2), scaled(np.ones(3)), scaled(np.zeros(3)), partial(noise, spread=2), noise]
    assert len(set(map(digest_of, made))) == len(made)
    code = """
        from functools import cache
        from cases import SMALL
        from gofdm_native._studies.functions import digest_of
        class Model:
            def __call__(self, name): return name in {"a", "b", "c", "d"} and SMALL.groups
        model, names = cache(Model()), {"x", "y", "z"}
        print(digest_of(lambda: [model(name) for name in names]))"""
    assert len({python(code, environment() | {"PYTHONHASHSEED": seed}) for seed in "12"}) == 1


def test_a_wrong_gradient_is_reported_from_a_worker(client, tmp_path):
    term = gofdm.Term("real", lambda grid: ((abs(grid) ** 2).mean(), 2 * grid.real / grid.size), 1e-3)
    with pytest.warns(UserWarning, match="term 'real' disagrees .* imaginary part"):
        gofdm.sweep(SMALL, {"seed": [0]}, tmp_path, client, terms=[term], **QUICK)


@pytest.mark.slow
def test_gpu_workers_on_the_stand_in(tmp_path):
    code = f"""
        import gofdm_native as gofdm
        from gpu_checks import TINY
        method = gofdm.AWSGNet(steps=5)
        folder = {str(tmp_path)!r}
        study = gofdm.sweep(TINY, {{"seed": range(4)}}, folder, device="cuda", method=method, papr_limit_db=None)
        print(study.failures, [len(design.history) for design in study])"""
    assert python(code, emulated_gpu()) == "{} [5, 5, 5, 5]\n"


STUDY = """
[scenario]
groups = 3
symbols = 2
subcarriers = 12
fft_size = 64
[fixed]
effort = "quick"
[axes]
waveform = ["otfs", {name = "ftn-s-ofdm", alpha = 0.4}]
papr_limit_db = [3, "none"]
[best]
papr_db = 3
"""


def test_the_command(command, client, tmp_path):
    path = tmp_path / "my study.toml"
    path.write_text(STUDY, encoding="utf-8-sig")
    result = command.json("sweep", path, "--client", client.scheduler.address)
    assert [point["point"]["papr_limit_db"] for point in result["points"]] == [3, None] * 2
    assert result["best"] in (0, 2)
    assert command("sweep", path, "--progress") == 0
    assert "Pareto front" in command.out
    assert "4/4" in command.err
    path.write_text(STUDY.replace("[axes]", '[axes]\nmethod = ["auto", "cp-ofdm-gold"]'))
    assert command("sweep", path, "--client", client.scheduler.address) == 0
    assert [row["feasible"] for row in rows(tmp_path / "my study") if row["method"] != "auto"] == ["False", "True"] * 2
    for old, new, message in [("[axes]", "[axis]", "did you mean 'axes'"), ("papr_db = 3", "papr_db = 'x'", "papr_db")]:
        path.write_text(STUDY.replace(old, new))
        assert command("sweep", path) == 2
        assert message in command.err


def test_a_worker_of_another_release_is_refused_by_name(monkeypatch, tmp_path):
    monkeypatch.setattr(gofdm._core, "version", "9.9.9")
    with pytest.raises(RuntimeError, match=rf"worker tcp://\S+ has version {gofdm.__version__} .* 9\.9\.9"):
        gofdm.sweep(SMALL, {"seed": [0]}, tmp_path, effort="quick")
