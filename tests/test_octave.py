"""The MATLAB toolbox under Octave, against Python. MATLAB itself is not run."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pytest
import scipy.io

import gofdm_native as gofdm
import oracle
from captures import capture
from cases import AWKWARD, SMALL
from gofdm_native import radar
from gofdm_native._cli.main import main
from programs import ROOT, built_library, needs

AWKWARD_NAME = 'it\'s a "test" $(touch pwned) `x`'


def figures(metrics):
    """Equal to a struct with the same metrics."""
    return pytest.approx(asdict(metrics) if isinstance(metrics, gofdm.Metrics) else metrics, nan_ok=True)


def toolbox_in(folder):
    """Copies the toolbox. The result runs code with `given` as variables, and returns its struct `out`."""
    needs(shutil.which("octave-cli") and shutil.which("mkoctfile") and shutil.which("cmake"), "Octave and CMake")
    source, work = folder / "my toolbox's source", folder / "work"
    for part in ("cmake", "include", "src", "matlab"):
        shutil.copytree(ROOT / part, source / part, ignore=shutil.ignore_patterns("*.mex*"))
    shutil.copy(ROOT / "CMakeLists.txt", source)
    (work / AWKWARD_NAME).mkdir(parents=True)
    # As under MATLAB, every program that is started has a C++ runtime on its path that it cannot use.
    (work / "old").mkdir()
    (work / "old/libstdc++.so.6").write_text("not a library")
    program = work / AWKWARD_NAME / "gofdm"
    program.write_text(f"#!{sys.executable}\nimport sys\nfrom gofdm_native._cli.main import main\nsys.exit(main())\n")
    program.chmod(0o755)

    def run(code, **given):
        scipy.io.savemat(work / "in.mat", given | {"folder": AWKWARD_NAME})
        (work / "job.m").write_text(
            f"load in.mat; setenv('LD_LIBRARY_PATH', [pwd '/old']);\n"
            f"out.done = 1;\n{code}\nsave -v7 out.mat -struct out\n"
        )
        command = ["octave-cli", "--no-history", "--norc", "--path", source / "matlab", "job.m"]
        env = os.environ | {"GOFDM_COMMAND": str(program), "SHELL": shutil.which("csh") or "/bin/sh"}
        done = subprocess.run(command, cwd=work, capture_output=True, text=True, env=env)
        assert done.returncode == 0, done.stdout + done.stderr
        assert not list(folder.rglob("pwned"))
        return scipy.io.loadmat(work / "out.mat", simplify_cells=True)

    run.work, run.source = work, source
    return run


@pytest.fixture(scope="module")
def built_as_a_user_does(tmp_path_factory):
    run = toolbox_in(tmp_path_factory.mktemp("octave"))
    said = run("try, gofdm.evaluate(ones(4, 1)); catch e, out.id = e.identifier; end; gofdm_build('OFF');")
    assert said["id"] == "gofdm:notBuilt"
    return run


@pytest.fixture(scope="module")
def linked_to_the_library(tmp_path_factory):
    run, library = toolbox_in(tmp_path_factory.mktemp("octave")), built_library()
    (run.source / "lib").symlink_to(library)  # mkoctfile passes its arguments through a shell, so these stay plain
    command = ["mkoctfile", "--mex", "-std=c++17", "-O0", "-I../include", "gofdm_gateway.cpp", "-L../lib", "-lgofdm"]
    subprocess.run(command, cwd=run.source / "matlab", env=os.environ | {"LD_RUN_PATH": str(library)}, check=True)
    return run


@pytest.fixture
def octave(request):
    """gofdm_build compiles the core again, so only the slow tests use it."""
    slow = request.node.get_closest_marker("slow")
    return request.getfixturevalue("built_as_a_user_does" if slow else "linked_to_the_library")


def as_options(scenario):
    left_out = "groups", "symbols", "subcarriers", "oversampling", "in_step"
    fields = {k: v for k, v in asdict(scenario).items() if v is not None and k not in left_out}
    columns = {name: str(np.transpose(value).tolist()).replace("], [", "; ") for name, value in fields.items()}
    return ", ".join(f"'{name}', {text}" for name, text in columns.items())


@pytest.mark.parametrize(
    "name",
    [
        "prime",
        "full band",
        "one group",
        "one symbol",
        "gaps, unsorted",
        "sparse pilots",
        "wide Doppler",
        "staggered",
        "windowed",
    ],
)
def test_the_kernels_match_python(octave, name):
    scenario = AWKWARD[name]
    grid = oracle.random_grid(scenario)
    out = octave(
        f"""o = {{{as_options(scenario)}}};
        out.metrics = gofdm.evaluate(grid, o{{:}});
        out.real_metrics = gofdm.evaluate(int16(9 * real(grid)), o{{:}});
        out.af = gofdm.ambiguity(grid, size(grid, 3), 1, o{{:}});
        out.samples = gofdm.modulate(grid, o{{:}});
        loss = {{'Norm', 8, 'ApslWeight', 0.3, 'sidelobe_mask_db', 'sloped'}};
        [out.loss, out.gradient] = gofdm.lossAndGradient(grid, o{{:}}, loss{{:}});
        [~, out.single] = gofdm.lossAndGradient(single(grid), o{{:}}, loss{{:}});""",
        grid=grid.T,
    )
    assert out["metrics"] == figures(gofdm.evaluate(grid, scenario))
    assert out["real_metrics"] == figures(gofdm.evaluate(np.round(9 * grid.real), scenario))
    np.testing.assert_allclose(out["af"], gofdm.ambiguity(grid, scenario, scenario.groups - 1, 0).T, atol=1e-12)
    np.testing.assert_allclose(out["samples"], gofdm.modulate(grid, scenario).T.squeeze(), atol=1e-12)
    objective = gofdm.Objective(norm=8, apsl_weight=0.3, sidelobe_mask_db="sloped")
    loss, gradient = gofdm.Plan(scenario, "complex128").loss_and_gradient(grid, objective)
    assert out["loss"] == pytest.approx(loss)
    np.testing.assert_allclose(out["gradient"], gradient.T.squeeze(), atol=1e-12)
    assert out["single"].dtype == np.complex64
    np.testing.assert_allclose(out["single"], gradient.T.squeeze(), atol=1e-4)


@pytest.mark.slow
def test_it_survives_clear_while_its_threads_live(octave):
    out = octave(
        """for pass = 1:3
            metrics = gofdm.evaluate(ones(64, 4, 8), 'threads', 2);
            setenv('LEVEL', num2str(metrics.cpsl_db + 5));
            clear all
        end
        out.level = str2double(getenv('LEVEL'));"""
    )
    assert out["level"] == pytest.approx(5)


@pytest.mark.parametrize(
    "calls",
    [
        {
            "gofdm.evaluate('text')": "invalidArgument",
            "gofdm.evaluate({1})": "invalidArgument",
            "gofdm.evaluate([])": "invalidArgument",
            "gofdm.evaluate(ones(2, 2, 2, 2))": "invalidArgument",
            "gofdm.evaluate([1; NaN])": "invalidArgument",
            "gofdm.evaluate(zeros(4, 1))": "invalidArgument",
            "gofdm.evaluate(ones(4, 1), 'fft_size', 2.5)": "invalidArgument",
            "gofdm.evaluate(ones(4, 1), 'fft_size', 'big')": "invalidArgument",
            "gofdm.evaluate(ones(4, 1), 'fft_size')": "invalidArgument",
            "gofdm.evaluate(ones(4, 1), 'subcarrier_indices', 1:3)": "invalidArgument",
            "gofdm.evaluate(ones(4, 1), 'nfft', 64)": "unknownOption",
            "gofdm.evaluate(ones(4, 1), 'doppler_bins', 2^31, 'fft_size', 2^31)": "outOfMemory",
            "gofdm.evaluate(ones(4, 1), 'device', 'cuda')": "device",
            "gofdm.ambiguity(ones(4, 1), 0, 1)": "invalidArgument",
            "gofdm.lossAndGradient(ones(4, 1), 'sidelobe_mask_db', 1:3)": "invalidArgument",
        },
        {
            "gofdm.optimize('waveform', 'x''; touch pwned; ''')": "invalidArgument",
            "gofdm.baseline('--help')": "invalidArgument",
            "gofdm.load('missing.mat')": "file",
            "gofdm.load('in.mat')": "file",
            "setenv('GOFDM_COMMAND', 'no such program'); gofdm.baseline('cp-ofdm-zc')": "commandNotFound",
        },
    ],
)
@pytest.mark.slow
def test_errors_have_identifiers(octave, calls):
    code = "".join(
        f"try, {call}; out.e{i} = 'none'; catch e, out.e{i} = e.identifier; end\n" for i, call in enumerate(calls)
    )
    out = octave(code)
    assert {call: out[f"e{i}"] for i, call in enumerate(calls)} == {call: f"gofdm:{id_}" for call, id_ in calls.items()}


@pytest.mark.slow
def test_optimize_baseline_and_load(octave, small_design):
    small_design.save(octave.work / AWKWARD_NAME / "d.npz")
    out = octave(
        """o = {'groups', 3, 'symbols', 2, 'subcarriers', 12, 'fft_size', 64, 'doppler_bins', 3};
        design = gofdm.optimize(o{:}, 'papr_limit_db', 3, 'effort', 'quick', 'checkpoint', [folder '/run.npz']);
        out.grid = design.grid; out.again = gofdm.evaluate(design); out.stored = design.metrics;
        loaded = gofdm.load([folder '/d.npz']); out.loaded = loaded.grid;
        zc = gofdm.baseline('cp-ofdm-zc', o{:}, 'groups', 1); out.zc = zc.grid;
        out.warm = gofdm.optimize('init', design, 'papr_limit_db', Inf, 'fdss', 1i * (1:12), 'effort', 'quick');
        lone = gofdm.optimize('init', ones(33, 1), 'alpha', 0.55, 'fft_size', 256, 'seed', 12345678);
        out.sizes = size(lone.sequences);
        notched = gofdm.optimize(o{:}, 'notches', [-2e6, -1.5e6, 22; 1e6, 2e6, 20], 'papr_limit_db', Inf);
        out.depths = notched.notch_depths_db;
        missed = gofdm.optimize(o{:}, 'waveform', 'cp-ofdm', 'papr_limit_db', 0); out.missed = missed.feasible;
        [~, out.warning] = lastwarn();"""
    )
    assert np.array_equal(out["grid"], small_design.grid.T)
    assert np.array_equal(out["loaded"], small_design.grid.T)
    assert out["again"] == figures(out["stored"])
    assert np.array_equal(out["zc"], gofdm.baseline("cp-ofdm-zc", replace(SMALL, groups=1)).grid[0].T)
    assert np.array_equal(out["warm"]["fdss"], 1j * np.arange(1, 13))
    assert '"init": "optimized"' in out["warm"]["metadata"]
    assert out["sizes"].tolist() == [60, 1]
    assert (out["depths"] >= [22, 20]).all()
    assert (out["missed"], out["warning"]) == (0, "gofdm:infeasible")


@pytest.mark.slow
def test_matlabs_own_conditions(octave):
    """Octave's `system` always uses sh. This replaces it with one that uses csh, as MATLAB's can."""
    needs(shutil.which("csh") and shutil.which("readelf"), "csh and readelf")
    (octave.work / "shell").mkdir()
    (octave.work / "shell/system.m").write_text(
        "function [status, text] = system(line)\n setenv('LINE', line); setenv('BY_CSH', 'yes');\n"
        " [status, text] = builtin('system', 'csh -f -c \"$LINE\"');\nend\n"
    )
    out = octave(
        """[out.unusable, ~] = system('/usr/bin/env octave-cli --version 2>&1');
        addpath('shell');
        design = gofdm.optimize('groups', 2, 'subcarriers', 12, 'fft_size', 64, 'checkpoint', [folder '/csh!.npz']);
        out.papr = design.metrics.papr_db; out.csh = getenv('BY_CSH');"""
    )
    assert (out["unusable"] != 0, out["csh"], out["papr"] <= 2) == (True, "yes", True)
    (gateway,) = (octave.source / "matlab").glob("*.mex")
    assert b"libstdc++" not in subprocess.run(["readelf", "-d", gateway], capture_output=True, check=True).stdout


@pytest.mark.slow
def test_patterns_limits_and_the_receiver(octave):
    scenario = gofdm.Scenario.for_nr(120e3, 6, 2, pulses=2, groups=2, range_window=("kaiser", 4))
    old = gofdm.baseline("nr-prs", scenario)
    rate = old.save(octave.work / "tx.cf32", framing="nr", group=1)["sample_rate"]
    samples = capture(np.fromfile(octave.work / "tx.cf32", "<c8"), rate, [300], 70000, [(0, 0, 1), (70, 0, 0.2)])
    out = octave(
        """o = {'subcarrier_spacing', 120e3, 'resource_blocks', 6, 'pulses', 2, 'range_window', {'kaiser', 4}};
        old = gofdm.baseline('nr-prs', o{:}, 'groups', 2); out.old = gofdm.evaluate(old);
        out.named = gofdm.evaluate(ones(24, 1), 'range_window', 'hamming', 'doppler_bins', 1);
        new = gofdm.optimize(o{:}, 'groups', 1, 'existing', old, 'apsl_limit_db', -25, 'effort', 'quick');
        out.grid = new.grid;
        frames = gofdm.receive(old, samples, 'group', 2, 'framing', 'nr', 'carrier_frequency', 28e9);
        out.start = frames.start; out.ranges = [frames.detections.range];""",
        samples=samples,
    )
    assert out["old"] == figures(old.metrics)
    assert out["named"]["window_loss_db"] == pytest.approx(10 * np.log10(24 * sum(np.hamming(24) ** 2) / 12.5**2))
    expected = gofdm.optimize(replace(scenario, groups=1), existing=old, apsl_limit_db=-25, effort="quick")
    assert np.array_equal(out["grid"], expected.grid[0].T)
    assert [out["start"], *out["ranges"]] == pytest.approx([300, 0, 70], abs=0.5)


@pytest.mark.slow
def test_the_default_grids_and_links_are_pythons(octave):
    fields = {"fft_size": 16, "cyclic_prefix": 2, "max_delay": 4, "max_doppler": 45e3}
    scenario = gofdm.Scenario(groups=2, symbols=2, subcarriers=12, **fields)
    grid, mask, old = (
        oracle.random_grid(scenario),
        np.arange(9.0),
        next(ROOT.glob("tests/data/version-4/coarse-sweep/designs/*")),
    )
    gofdm.load(old).save(octave.work / "old.mat")
    out = octave(
        f"""o = {{{", ".join(f"'{name}', {value}" for name, value in fields.items())}}};
        out.on_air = gofdm.evaluate(grid, o{{:}}); out.in_step = gofdm.evaluate(grid, o{{:}}, 'in_step', true);
        out.loss = gofdm.lossAndGradient(grid, o{{:}}, 'in_step', true, 'sidelobe_mask_db', 0:8);
        out.old = gofdm.evaluate(gofdm.load('{octave.work}/old.mat'));""",
        grid=grid.T,
    )
    in_step = replace(scenario, in_step=True)
    assert out["on_air"] == figures(gofdm.evaluate(grid, scenario))
    assert out["in_step"] == figures(gofdm.evaluate(grid, in_step))
    assert out["loss"] == pytest.approx(oracle.loss(grid, in_step, gofdm.Objective(sidelobe_mask_db=mask)))
    assert out["old"] == figures(gofdm.load(old).metrics)


@pytest.mark.slow
def test_switches_and_an_array(octave):
    scenario = gofdm.Scenario.for_nr(120e3, 6, 2, pulses=4, groups=1, range_window="hamming")
    expected = gofdm.optimize(scenario, repeat_pulses=True, effort="quick", papr_limit_db=4)
    rate = expected.save(octave.work / "tx.cf32", framing="nr")["sample_rate"]
    sent = np.fromfile(octave.work / "tx.cf32", "<c8")
    direct, echo = (capture(sent, rate, [300], len(sent) + 900, [path]) for path in [(0, 0, 1), (70, 0, 0.2)])
    out = octave(
        """o = {'subcarrier_spacing', 120e3, 'resource_blocks', 6, 'pulses', 4, 'range_window', 'hamming', 'groups', 1};
        design = gofdm.optimize(o{:}, 'repeat_pulses', true, 'effort', 'quick', 'papr_limit_db', 4);
        frames = gofdm.receive(design, samples, 'framing', 'nr', 'array', true, 'undo_shift', false);
        out.grid = design.grid; out.azimuths = [frames.detections.azimuth];""",
        samples=direct[:, None] + np.outer(echo, 1j ** np.arange(3)),
    )
    assert np.array_equal(out["grid"], expected.grid[0].T)
    assert out["azimuths"][:2] == pytest.approx([0, 30], abs=2)


def test_a_receive_filter(octave):
    pilots = gofdm.baseline("cp-ofdm-gold", SMALL)
    pilots.save(octave.work / "pilots.mat")
    out = octave(
        """better = gofdm.optimizeFilter(gofdm.load('pilots.mat'), 'loss_db', 2, 'effort', 'quick');
        out.filter = better.filter; out.own = gofdm.evaluate(better); out.af = gofdm.ambiguity(better, 1, 2);
        out.matched = gofdm.evaluate(better, 'filter', []);
        try, gofdm.lossAndGradient(better); catch e, out.refusal = e.message; end"""
    )
    expected = replace(pilots, filter=out["filter"].T)
    assert 1.5 < expected.metrics.window_loss_db <= 2
    assert out["own"] == figures(expected.metrics)
    assert out["matched"] == figures(pilots.metrics)
    np.testing.assert_allclose(out["af"].T, gofdm.ambiguity(expected, p=0, q=1), atol=1e-9)
    assert "no filter" in out["refusal"]


def test_every_language_gives_the_same_answer(octave, monkeypatch, capsys):
    monkeypatch.chdir(octave.work)
    sites = [{"name": "Mill", "x": 0, "y": 0, "azimuth": 60}, {"name": "Quay", "x": 500, "y": 0, "azimuth": 300}]
    zone = {
        "fft_size": 256,
        "max_delay": 30,
        "max_doppler": 700,
        "range_window": "hamming",
        "doppler_window": "hamming",
    }
    scenario = gofdm.network(sites, gofdm.Scenario.for_nr(30e3, 12, 4, pulses=16, **zone), carrier_frequency=3.5e9)
    design = gofdm.optimize(scenario, waveform="cp-ofdm", papr_limit_db=5, effort="quick")
    drones = [radar.MapTarget(x=x, y=200, z=80, velocity=(14, -6, 0), rcs=1) for x in (200, 400)]
    heard = radar.simulate(design, radar.Scene(map_targets=drones, radio=radar.Radio(antennas=4, rows=2)), group="Quay")
    (heard := np.pad(heard, ((500, 500), (0, 0))).astype("<c8")).tofile("heard.cf32")
    design.save("same.npz")
    design.save("same.gofdm")
    levels = "apsl_db", "cpsl_db", "papr_db", "aclr_db", "window_loss_db"
    fields = "range", "velocity", "snr_db", "azimuth", "elevation"

    def table(metrics, detections):
        return np.array(
            [[metrics[name] for name in levels], *([d[name] for name in fields] for d in detections)], float
        )

    def command(words):
        assert main([*words.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    (frame,) = radar.receive(design, heard, group="Quay", framing="timed", array=True, array_rows=2)
    expected = table(asdict(design.metrics), frame.record()["detections"])
    assert np.count_nonzero(expected[1:, 1]) == 2

    said = command("receive same.npz heard.cf32 --group Quay --framing timed --channels 4 --array --array-rows 2")
    found = {"the command": table(command("evaluate same.npz")["metrics"], said["frames"][0]["detections"])}
    source, library = ROOT / "tests/native/same_answer.cpp", built_library()
    flags = f"-I{ROOT / 'include'}", f"-L{library}", f"-Wl,-rpath,{library}", "-lgofdm"
    subprocess.run(["c++", "-std=c++17", source, *flags, "-o", "same"], check=True)
    printed = subprocess.check_output(["./same", "same.gofdm", "Quay", "4", "2"], input=heard.tobytes())
    found["C"] = np.loadtxt(printed.splitlines())
    out = octave(
        """design = gofdm.load('same.npz'); out.metrics = gofdm.evaluate(design);
        frame = gofdm.receive(design, heard, 'group', 'Quay', 'framing', 'timed', 'array', true, 'array_rows', 2);
        out.detections = frame.detections; out.targets = gofdm.locate(design, frame);""",
        heard=heard,
    )
    found["Octave"] = table(out["metrics"], out["detections"])
    for language, own in found.items():
        np.testing.assert_allclose(own, expected, atol=1e-3, err_msg=language)
    places = [[each.x, each.y, each.z] for each in radar.locate(design, {"Quay": frame})]
    np.testing.assert_allclose([[each[name] for name in "xyz"] for each in out["targets"]], places, atol=1e-3)


def test_a_grid_and_its_map(octave):
    design = gofdm.baseline("cp-ofdm-gold", gofdm.Scenario(groups=1, cyclic_prefix=144, carrier_frequency=28e9))
    design.save(octave.work / "grid.mat")
    pilots = (2j * design.grid[0] * np.exp(-2j * np.pi * np.arange(204) * 82 / 2048))[..., None] * [1, 1j]
    pilots += np.random.default_rng(0).normal(size=pilots.shape)
    out = octave(
        """[frame, out.map] = gofdm.receiveGrid(gofdm.load('grid.mat'), pilots); out.found = frame.detections;""",
        pilots=pilots.transpose(1, 0, 2),
    )
    expected = radar.receive_grid(design, pilots)
    (found,) = expected[0].detections
    assert [out["found"][name] for name in ("range", "azimuth", "amplitude")] == pytest.approx(
        [50, 30, found.amplitude], abs=0.5
    )
    np.testing.assert_allclose(out["map"]["snr_db"], expected.detection_map.snr_db, atol=1e-3)


def test_every_function_has_help_and_an_example(octave):
    names = [path.stem for path in (ROOT / "matlab/+gofdm").glob("[a-z]*.m")]
    out = octave("".join(f"out.{name} = get_help_text('gofdm.{name}');\n" for name in names))
    assert all(f"%   {name} " in (ROOT / "matlab/+gofdm/Contents.m").read_text() for name in names)
    assert all(
        out[name].startswith(name.upper()) and f"gofdm.{name}(" in out[name].split("Example:")[1] for name in names
    )


@pytest.mark.slow
def test_the_tutorial(octave):
    (example,) = re.findall(r"```matlab\n(design.*?)```", (ROOT / "docs/matlab.md").read_text(), re.DOTALL)
    (octave.work / "examples").symlink_to(ROOT / "examples")
    out = octave(example + "out.stations = covered.stations; out.found = frame.detections; out.on_map = targets;")
    (drone,) = [each for each in out["found"] if abs(each["velocity"]) > 1]
    assert [drone["range"], drone["velocity"], drone["azimuth"]] == pytest.approx([450, -12, -20], abs=2)
    assert {f"pilots-{each['name']}.ci16" for each in out["stations"]} == {p.name for p in octave.work.glob("pilots-*")}
    assert (octave.work / "coverage.png").exists()
    assert [out["on_map"]["latitude"], out["on_map"]["longitude"]] == pytest.approx([48.099, 11.5043], abs=5e-5)
    assert out["on_map"]["z"] == pytest.approx(80, abs=8)


@pytest.mark.slow
def test_the_live_example(octave):
    """Octave cannot draw without a graphics toolkit, so the drawing functions are replaced, and the image is kept."""
    (screen := octave.work / "screen").mkdir()
    for name in ("figure", "imagesc", "axis", "colorbar", "xlabel", "ylabel", "title"):
        (screen / f"{name}.m").write_text(f"function {name}(varargin)\n assignin('base', '{name}_got', varargin);\nend")
    code = (ROOT / "examples/find_a_target.m").read_text()
    out = octave(f"addpath screen;\n{code}\nout.image = imagesc_got; out.found = frames.detections;")
    ranges, velocities, levels_db, _ = out["image"]
    row, column = np.unravel_index(levels_db.argmax(), (len(velocities), len(ranges)))
    assert (velocities[row], ranges[column], levels_db.max()) == pytest.approx((0, 0, 0), abs=1e-9)
    assert [50, -5] in [pytest.approx([each["range"], each["velocity"]], abs=1) for each in out["found"]]


def test_a_design_gives_its_scenario_and_its_names(octave):
    stations = [{"name": "Mühle", "x": 0, "y": 0}, {"name": "0", "x": 300, "y": 0, "site": "東京"}]
    pattern = gofdm.Scenario.for_nr(30e3, 2, pulses=2, range_window="hamming")
    design = gofdm.baseline("nr-prs", gofdm.network(stations, pattern, carrier_frequency=3.5e9))
    design.save(octave.work / "network.mat")
    design.save(octave.work / "own.cf32", fft_size=256)
    out = octave(
        """n = gofdm.load('network.mat'); save plain.mat n; n = gofdm.load('plain.mat');
        s = n.scenario; s.max_doppler = 100;
        other = gofdm.baseline('cp-ofdm-zc', s, 'max_delay', 8); save -v7 other.mat other out
        out.metrics = gofdm.evaluate(other.grid, n);
        out.af = gofdm.ambiguity(n, '0', 'Mühle');
        out.link = gofdm.linkLevels(n, 'links', struct('transmitter', '0', 'receiver', 'Mühle'));
        out.all = gofdm.samples(n, 'fft_size', 256); out.one = gofdm.samples(n, 'group', '0');
        try, gofdm.evaluate(permute(n.grid, [2 1 3]), n); catch e, out.turned = e.message; end
        try, gofdm.samples(n, 'group', '1'); catch e, out.unnamed = e.message(1:33); end"""
    )
    other = gofdm.load(octave.work / "other.mat")
    assert other.scenario == replace(design.scenario, max_doppler=100, max_delay=8)
    assert out["metrics"] == figures(gofdm.evaluate(other.grid, design.scenario))
    np.testing.assert_allclose(out["af"].T, gofdm.ambiguity(design, p=1, q=0), atol=1e-9)
    assert (out["link"]["transmitter"], out["link"]["receiver"]) == (2, 1)
    assert np.array_equal(out["all"].T.ravel(), np.fromfile(octave.work / "own.cf32", "<c8"))
    own = design.samples()[1]
    np.testing.assert_allclose(out["one"] / abs(out["one"]).max(), own / abs(own).max(), atol=1e-6)
    assert ("has 4 subcarriers" in out["turned"], out["unnamed"]) == (True, "group must be a group from 1 to 2")


def test_a_pulse_code(octave):
    start = np.exp(1j * np.arange(32).reshape(2, 16) ** 2)
    out = octave(
        """p = gofdm.optimizePulse(16, 'groups', 2, 'MaxLag', 5, 'init', start, 'effort', 'quick');
        out.chips = p.sequences; out.metrics = gofdm.evaluate(p);""",
        start=start.T,
    )
    expected = gofdm.optimize_pulse(16, 2, 5, init=start, effort="quick")
    assert np.array_equal(out["chips"].T, expected.sequences[:, 0])
    assert out["metrics"] == figures(expected.metrics)


def test_links_are_counted_from_one(octave):
    grid, scenario = oracle.random_grid(SMALL), replace(SMALL, links=[gofdm.Link(0, 2, (-1e-6, 2e-6), 500, -3)])
    code = """
        links = struct('transmitter', 1, 'receiver', 3, 'delay', [-1e-6 2e-6], 'shift', 500, 'gain_db', -3);
        options = {'fft_size', 64, 'doppler_bins', 3, 'links', links};
        out.metrics = gofdm.evaluate(grid, options{:});
        out.worst = gofdm.linkLevels(grid, options{:});
        out.designed = gofdm.evaluate(gofdm.optimize('groups', 3, 'symbols', 2, 'subcarriers', 12, options{:}, ...
            'papr_limit_db', 5, 'effort', 'quick'));"""
    found = octave(code, grid=grid.T)
    expected = gofdm.evaluate(grid, replace(scenario, fft_size=64, doppler_bins=3)).cpsl_db
    assert (found["metrics"]["cpsl_db"], found["worst"]["level_db"]) == pytest.approx((expected, expected), abs=0.05)
    assert (found["worst"]["transmitter"], found["worst"]["receiver"]) == (1, 3)
    assert found["designed"]["cpsl_db"] < expected - 10
