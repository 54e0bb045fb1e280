"""Runs the examples of the README and the manual, each page in one folder and in its own order.

Python blocks share one namespace. Shell blocks run their `gofdm` lines. A TOML block is saved under the name in its
first line. A block after the comment "<!-- on a GPU -->" runs on the stand-in, and one after "<!-- not run: ... -->"
does not run.
"""

import re
import shlex
import subprocess
import sys

import pytest

import gofdm_native as gofdm
from programs import ROOT, emulated_gpu, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- (.*?) -->\n)?```(\w+)\n((?s:.*?))```")


def script_of(page, folder):
    lines, on_gpu = [], False
    for note, language, text in BLOCK.findall(page.read_text()):
        on_gpu |= note == "on a GPU"
        if note.startswith("not run"):
            continue
        if language == "toml":
            (folder / text.splitlines()[0].removeprefix("# ")).write_text(text)
        elif language == "python":
            lines.append(text)
        elif language == "sh":
            commands = [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]
            lines += [f"assert main({words[1:]}) == 0" for words in commands if words[:1] == ["gofdm"]]
    return lines, on_gpu


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path):
    lines, on_gpu = script_of(page, tmp_path)
    (tmp_path / "page.py").write_text("\n".join(["from gofdm_native._cli.main import main", *lines]))
    env = emulated_gpu() if on_gpu else environment()
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Warning" not in run.stderr


def test_the_examples_are_found(tmp_path):
    assert sum(len(script_of(page, tmp_path)[0]) for page in PAGES) >= 20


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)# ]+\.\w+|LICENSE)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_one_version():
    assert f'version = "{gofdm.__version__}"' in (ROOT / "pyproject.toml").read_text()
