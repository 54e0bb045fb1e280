"""Runs the examples of the README and the manual, each page in one folder and in its own order.

Python blocks share one namespace. A text block is what the Python block before it must print, with each number within
0.3. A comment before it may set other tolerances. "<!-- within 2 -->" is for a block whose numbers are all of one kind.
"<!-- within 0; 1 0.05 -->" has a list for each line with numbers, which is one tolerance for the line or one for each
number. A level below −50 dB moves with the rounding of a build, and may be 5% off.

Shell blocks run their `gofdm` lines. A TOML block is saved under the name in its first line. A block after
"<!-- on PLACE -->" runs alone, on a stand-in. One after "<!-- with FLAG -->" gets that flag too, and one after
"<!-- warns of WORD -->" must give that warning. The other shell lines, and the MATLAB blocks, are run by .ci/run,
test_native_library.py and test_octave.py.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from importlib.util import find_spec
from textwrap import indent

import pytest

import gofdm_native as gofdm
from programs import ROOT, TESTS, emulated_gpu, environment, needs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CLUSTERS = TESTS / "fake_clusters"
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")


def on_slurm():
    needs(sys.platform == "linux", "Linux")
    return environment(
        PATH=f"{CLUSTERS}{os.pathsep}{os.environ['PATH']}",
        DASK_JOBQUEUE__SLURM__INTERFACE="lo",
        DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS="{'dashboard_address': '127.0.0.1:0'}",
    )


def with_pytorch():
    needs(find_spec("torch"), "PyTorch")
    return environment()


PLACES = {
    "here": environment,
    "on a GPU": lambda: emulated_gpu(CLUSTERS),
    "on Slurm": on_slurm,
    "on PyTorch": with_pytorch,
}


def words_and_numbers(text):
    return NUMBER.sub(" ", text).split(), [float(number) for number in NUMBER.findall(text)]


def expected_output(text, tolerances):
    """The words of a text block, and its numbers with a tolerance on each."""

    def each_with_its_own(items, given):
        return zip(items, given * len(items) if len(given) == 1 else given, strict=True)

    lines = [numbers for line in text.splitlines() if (numbers := words_and_numbers(line)[1])]
    return words_and_numbers(text)[0], [
        pytest.approx(value, abs=-value / 20 if value < -50 else float(tolerance))
        for numbers, listed in each_with_its_own(lines, tolerances.split(";"))
        for value, tolerance in each_with_its_own(numbers, listed.split())
    ]


def as_python(words):
    if words[-2:-1] != [">"]:
        return f"assert main({words}) == 0"
    return f"with open({words[-1]!r}, 'w') as file, redirect_stdout(file):\n    {as_python(words[:-2])}"


def scripts_of(page):
    """For each place: the pieces of code, the files that they read, and the expected output of some."""
    scripts, files, outputs = defaultdict(list), {}, {}
    for note, language, text in BLOCK.findall(page.read_text()):
        pieces = scripts[note if note.startswith("on ") else "here"]
        if language == "toml":
            files[text.splitlines()[0].removeprefix("# ")] = text
        elif language == "text":
            outputs[len(pieces) - 1] = expected_output(text, note.removeprefix("within ") or "0.3")
        elif note.startswith("warns of "):
            pieces.append(f"import pytest\nwith pytest.warns(match={note.split()[-1]!r}):\n{indent(text, '    ')}")
        elif language == "python":
            pieces.append(text)
        elif language == "sh":
            commands = [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]
            pieces += [as_python(w[1:] + note.split()[1:]) for w in commands if w[:1] == ["gofdm"]]
    return [
        pytest.param(place, pieces, files, outputs if place == "here" else {}, id=f"{page.name} {place}")
        for place, pieces in scripts.items()
        if pieces
    ]


SCRIPTS = [script for page in PAGES for script in scripts_of(page)]


def printed(place, pieces, files, folder):
    """What each piece prints."""
    script = "from contextlib import redirect_stdout\nfrom gofdm_native._cli.main import main\n"
    script += "\nprint(end='\\f')\n".join(pieces)
    shutil.copytree(ROOT / "examples", folder / "examples")
    for name, text in (files | {"page.py": script}).items():
        (folder / name).write_text(text)
    command, env = [sys.executable, "page.py"], PLACES[place]()
    run = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Warning" not in run.stderr
    return run.stdout.split("\f")


@pytest.mark.slow
@pytest.mark.parametrize(("place", "pieces", "files", "outputs"), SCRIPTS)
def test_examples(place, pieces, files, outputs, tmp_path):
    found = printed(place, pieces, files, tmp_path)
    for number, expected in outputs.items():
        assert words_and_numbers(found[number]) == expected


def test_a_wrong_papr_in_the_readme_would_fail():
    note, text = next((note, text) for note, kind, text in BLOCK.findall(PAGES[0].read_text()) if kind == "text")
    expected = expected_output(text, note.removeprefix("within "))
    assert words_and_numbers(text) == expected
    assert words_and_numbers(text.replace("3.00", "3.10", 1)) != expected


@pytest.mark.slow
@pytest.mark.parametrize(("page", "row"), [("README.md", "`optimize()`"), ("docs/performance.md", "default")])
def test_the_published_levels_of_the_default_design(reference_design, page, row):
    cells = (ROOT / page).read_text().replace("−", "-").split(f"| {row} |")[1]
    metrics = reference_design.metrics
    assert words_and_numbers(cells)[1][:2] == pytest.approx([metrics.apsl_db, metrics.cpsl_db], abs=0.2)


def test_the_examples_are_found():
    assert sum(len(script.values[1]) for script in SCRIPTS) >= 40
    assert sum(len(script.values[3]) for script in SCRIPTS) >= 8


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)# ]+\.\w+|LICENSE)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_one_version():
    assert f"project(gofdm VERSION {gofdm.__version__} " in (ROOT / "CMakeLists.txt").read_text()
    assert f"## {gofdm.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()
