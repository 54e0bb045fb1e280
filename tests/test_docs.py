"""Runs the examples of the README and the manual, each page in one folder and in its own order.

Python blocks share one namespace. Shell blocks run their `gofdm` lines. A TOML block is saved under the name in its
first line. A block after the comment "<!-- on a GPU -->" or "<!-- on Slurm -->" runs alone, on a stand-in, and one
after "<!-- with FLAG -->" gets that flag too. The other shell lines, and the MATLAB blocks, are run by .ci/run,
test_native_library.py and test_octave.py.
"""

import os
import re
import shlex
import subprocess
import sys
from collections import defaultdict

import pytest

import gofdm_native as gofdm
from programs import ROOT, TESTS, emulated_gpu, environment, needs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CLUSTERS = TESTS / "fake_clusters"
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")


def on_slurm():
    needs(sys.platform == "linux", "Linux")
    return environment(
        PATH=f"{CLUSTERS}{os.pathsep}{os.environ['PATH']}",
        DASK_JOBQUEUE__SLURM__INTERFACE="lo",
        DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS="{'dashboard_address': '127.0.0.1:0'}",
    )


PLACES = {"here": environment, "on a GPU": lambda: emulated_gpu(CLUSTERS), "on Slurm": on_slurm}


def scripts_of(page):
    """The lines to run in each place, and the files that they read."""
    scripts, files = defaultdict(list), {}
    for note, language, text in BLOCK.findall(page.read_text()):
        flags = note.split()[1:] if note.startswith("with ") else []
        lines = scripts["here" if flags or not note else note]
        if language == "toml":
            files[text.splitlines()[0].removeprefix("# ")] = text
        elif language == "python":
            lines.append(text)
        elif language == "sh":
            commands = [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]
            lines += [f"assert main({words[1:] + flags}) == 0" for words in commands if words[:1] == ["gofdm"]]
    return [pytest.param(place, lines, files, id=f"{page.name} {place}") for place, lines in scripts.items() if lines]


SCRIPTS = [script for page in PAGES for script in scripts_of(page)]


@pytest.mark.slow
@pytest.mark.parametrize(("place", "lines", "files"), SCRIPTS)
def test_examples(place, lines, files, tmp_path):
    script = "\n".join(["from gofdm_native._cli.main import main", *lines])
    for name, text in (files | {"page.py": script}).items():
        (tmp_path / name).write_text(text)
    command, env = [sys.executable, "page.py"], PLACES[place]()
    run = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Warning" not in run.stderr


def test_the_examples_are_found():
    assert sum(len(script.values[1]) for script in SCRIPTS) >= 23


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)# ]+\.\w+|LICENSE)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_one_version():
    assert f'version = "{gofdm.__version__}"' in (ROOT / "pyproject.toml").read_text()
