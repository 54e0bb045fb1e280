"""This checkout against an earlier release, which is installed in a second environment. The two take turns."""

import json
import re
import subprocess
import sys
from typing import Any

from timing import show

# Each job runs in a fresh interpreter of either version, so it uses only public names. The oldest lack some.
_PRELUDE = """
import contextlib, io, json, tempfile, time, warnings
import numpy as np, gofdm_native as g
warnings.simplefilter("ignore")

def level(design):
    return (design.metrics.apsl_db + design.metrics.cpsl_db) / 2

def evaluation(norm, **fields):
    s = g.Scenario(**fields)
    grid = np.random.default_rng(0).normal(size=(s.groups, s.symbols, 2 * s.subcarriers)).astype("f4").view("c8")
    plan, objective, times = g.Plan(s), g.Objective(norm=norm), []
    while sum(times) < 1 or len(times) < 3:
        begun = time.perf_counter()
        plan.loss_and_gradient(grid, objective)
        times.append(time.perf_counter() - begun)
    return min(times), None

def design(*scenario, **arguments):
    begun = time.perf_counter()
    found = level(g.optimize(*scenario, device="cpu", progress=False, **arguments))
    return time.perf_counter() - begun, found

def sweep():
    s, begun = g.Scenario(groups=4, subcarriers=48, fft_size=256), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        study = g.sweep(s, {"papr_limit_db": [2, 3], "seed": range(256)}, folder, device="cpu", progress=False)
        return time.perf_counter() - begun, np.mean([(m.apsl_db + m.cpsl_db) / 2 for m in study.metrics])

def sectors():
    windows = dict(range_window="hamming", doppler_window="blackmanharris", max_doppler=690, doppler_bins=129)
    return g.Scenario.for_nr(30e3, 273, 2, 2, pulses=64, period=0.625e-3, groups=3, **windows)

def street(seeds):
    s = g.Scenario.for_radar(28e9, 150, 40, 12, groups=4, sidelobe_start=18, neighbours=(0, 300))
    return np.mean([design(s, apsl_limit_db=-35, papr_limit_db=3, seed=seed) for seed in range(seeds)], axis=0)

def network(blocks, pulses):
    steps = sorted(((a + b / 2) + 1j * b * 3**0.5 / 2 for a in range(-6, 7) for b in range(-6, 7)), key=abs)[:7]
    stations = [dict(name=f"{n}/{azimuth}", x=500 * at.real, y=500 * at.imag, azimuth=azimuth)
                for n, at in enumerate(steps) for azimuth in (30, 150, 270)]
    windows = dict(range_window="hamming", doppler_window="hamming" if pulses > 2 else None)
    s = g.network(stations, g.Scenario.for_nr(30e3, blocks, comb=4, pulses=pulses, **windows), carrier_frequency=3.5e9)
    begun = time.perf_counter()
    found = g.optimize(s, waveform="cp-ofdm", papr_limit_db=5, effort="quick", device="cpu", progress=False).metrics
    return time.perf_counter() - begun, found.cpsl_db

def limited(apsl_limit_db, **fields):
    begun = time.perf_counter()
    found = g.optimize(g.Scenario(**fields), apsl_limit_db=apsl_limit_db, papr_limit_db=4, device="cpu").metrics
    return time.perf_counter() - begun, found.cpsl_db

def simulate():
    from gofdm_native._cli.main import main
    with tempfile.TemporaryDirectory() as folder:
        g.optimize().save(folder + "/d.npz")
        begun = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            main(["simulate", folder + "/d.npz"])
        return time.perf_counter() - begun, None

COMB = dict(groups=3, symbols=64, subcarriers=1638, subcarrier_indices=range(-1638, 1638, 2), fft_size=16384,
            subcarrier_spacing=30e3, cyclic_prefix=1152, max_delay=1152, symbol_interval=0.625e-3, max_doppler=790,
            doppler_bins=129)
FOUR = dict(sequence="discrete", papr_limit_db=3.5, waveform=g.Waveform("ftn-s-ofdm", alpha=0.3))
"""
_REPORT = "print(json.dumps([*{}, int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) * 1024e-6]))"
JOBS = {
    "hard loss": "evaluation(None)",
    "hard loss, 144 delays": "evaluation(None, max_delay=144)",
    "p-norm": "evaluation(16)",
    "p-norm, 144 delays": "evaluation(16, max_delay=144)",
    "p-norm, 64 pulses of a 100 MHz comb": "evaluation(16, **COMB)",
    "default design": "design()",
    "quick design": "design(effort='quick')",
    "free design": "design(sequence='free')",
    "weight 0.65": "design(apsl_weight=0.65)",
    "sloped mask": "design(sidelobe_mask_db='sloped')",
    "thorough, free": "design(effort='thorough', sequence='free')",
    "4 phases": "design(**FOUR)",
    "4 phases, weight 0.7": "design(**FOUR, apsl_weight=0.7)",
    "4 phases, FDSS": "design(g.Scenario(sidelobe_start=14), **FOUR | dict(fdss='optimize', papr_limit_db=2.6))",
    "4 phases, dft-s-ofdm": "design(**FOUR | dict(waveform='dft-s-ofdm'))",
    "64 phases": "design(sequence='discrete', phases=64)",
    "three sectors without links, quick": "design(sectors(), waveform='cp-ofdm', papr_limit_db=4, effort='quick')",
    "small with a limit, D = 2, CPSL": "limited(-30, groups=2, symbols=2, subcarriers=36, fft_size=256, "
    "sidelobe_start=14)",
    "small with a limit, D = 4, CPSL": "limited(-22, groups=4, symbols=4, subcarriers=72, fft_size=512, "
    "doppler_bins=5, sidelobe_start=16)",
    "four stations with links": "street(1)",
    "four stations with links, mean of 6 seeds": "street(6)",
    "21 sectors, 24 blocks, 32 pulses, CPSL": "network(24, 32)",
    "21 sectors, 273 blocks, 64 pulses, CPSL": "network(273, 64)",
    "gofdm simulate": "simulate()",
    "sweep of 512 small designs": "sweep()",
}
_MOST_TURNS, _ENOUGH_SECONDS = 15, 45  # on a shared machine, the best of five short turns still varies by a quarter


def _once(python: str, job: str) -> list[Any]:
    done = subprocess.run([python, "-c", _PRELUDE + _REPORT.format(job)], capture_output=True, text=True, check=True)
    return list(json.loads(done.stdout))


def row(name: str, python: str) -> list[object]:
    turns: list[list[list[Any]]] = []
    while len(turns) < _MOST_TURNS and sum(a[0] + b[0] for a, b in turns) < _ENOUGH_SECONDS:
        turns.append([_once(interpreter, JOBS[name]) for interpreter in (python, sys.executable)])
    then, now = (min(turn[side][0] for turn in turns) for side in (0, 1))
    levels = " → ".join(f"{each[1]:.2f}".replace("-", "−") for each in turns[0] if each[1] is not None)
    memory = " → ".join(f"{each[2]:.0f}" for each in turns[0])
    return [name, f"{then:.3g}", f"{now:.3g}", f"{then / now:.2f}", levels, memory]


def run(python: str, words: str = "") -> None:
    header = ["Job", "Release, s", "Now, s", "Speed-up", "Mean level or CPSL, dB", "Process, MB"]
    show(
        "Against the earlier release, as the best of turns side by side",
        header,
        [row(name, python) for name in JOBS if re.search(words, name)],
    )
