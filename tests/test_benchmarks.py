"""The scorecard's rule and record, and the GPU report's handling of rows that go wrong. CI runs the report whole."""

import json
import subprocess
import sys

import pytest

from programs import ROOT, emulated_gpu, environment, python

BENCHMARKS = ROOT / "benchmarks"


@pytest.fixture
def scorecard(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    import scorecard

    return scorecard


def test_every_request_has_a_level_on_record(scorecard):
    record = scorecard.read_record()
    assert list(record) == list(scorecard.REQUESTS)
    assert all(record.values())


@pytest.mark.parametrize(("better_db", "feasible", "status"), [(0, 1, 0), (2, 1, 1), (0, 2, 1)])
def test_the_scorecard_lists_what_is_behind(scorecard, monkeypatch, tmp_path, capsys, better_db, feasible, status):
    level_db = scorecard.read_record()["one group"]["0.4.0"].level_db
    (tmp_path / "record.json").write_text(json.dumps({"one group": {"then": [level_db - better_db, feasible]}}))
    monkeypatch.setattr(scorecard, "RECORD", tmp_path / "record.json")
    monkeypatch.setattr(sys, "argv", ["scorecard", "one group"])
    assert scorecard.main() == status
    assert f"{status} of 1 are behind" in capsys.readouterr().out


def test_the_scorecard_lists_a_design_that_loses_to_a_baseline(scorecard, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(scorecard, "RECORD", tmp_path / "record.json")
    monkeypatch.setattr(sys, "argv", ["scorecard", "30 short", "--seeds", "1"])
    assert scorecard.main() == 0
    poor = scorecard.gofdm.AWSGNet(steps=5)
    monkeypatch.setitem(scorecard.REQUESTS["30 short sequences"].options, "method", poor)
    assert scorecard.main() == 1
    assert "1 of 1 lose to a baseline" in capsys.readouterr().out


def test_a_failure_or_a_hang_costs_only_its_row(tmp_path):
    (tmp_path / "rows.py").write_text(
        "import json, os, sys, time\n"
        "row = sys.argv[-1]\n"
        "if row == 'hangs': time.sleep(600)\n"
        "if row == 'crashes': print('its last words', flush=True); os.abort()\n"
        "answer = dict(verdict='right') if row == 'works' else dict(machine={}, rows=['hangs', 'crashes', 'works'])\n"
        "json.dump(answer, open(sys.argv[1], 'w'))\n"
    )
    code = f"""
        import pathlib, sys, gpu_report
        gpu_report._ROWS[1], gpu_report.WORK = {str(tmp_path / "rows.py")!r}, pathlib.Path({str(tmp_path)!r})
        sys.argv[1:] = ["-o", {str(tmp_path / "out")!r}, "--no-build", "--row-seconds", "3"]
        print(gpu_report.main())"""
    assert python(code, environment(BENCHMARKS)).splitlines()[-1] == "1"
    verdicts = [row["verdict"] for row in json.loads((tmp_path / "out/report.json").read_text())["rows"]]
    assert verdicts[1].startswith("FAILED: it was stopped after 3 s")
    assert verdicts[2].endswith("its last words")
    assert verdicts[::3] == ["right", "right"]


def test_the_gpu_tests_need_no_other_package_and_do_not_skip_a_broken_gpu(tmp_path):
    missing = "sigmf", "openpyxl", "py3gpp", "nbformat", "h5py", "array_api_strict"
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.modules.update(dict.fromkeys({missing}))")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", "gpu"]
    env = emulated_gpu(tmp_path) | {"GOFDM_CUDA_LIBRARY": str(tmp_path / "sitecustomize.py")}
    run = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert run.returncode == pytest.ExitCode.TESTS_FAILED
    assert "the CUDA back end did not load" in run.stdout
