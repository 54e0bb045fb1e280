"""A MkDocs hook. It makes the reference pages from the docstrings, the command's help and the C header."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import gofdm_native as gofdm
from gofdm_native import radar
from gofdm_native._cli.main import make_parsers

ROOT = Path(__file__).parents[1]
# Functions return these classes, and users never need to import them.
_RESULTS = (
    "_studies.study.Study",
    "_studies.tradeoff.Surface",
    "radar._coverage.Coverage",
    "radar._maps.RangeVelocityMap",
    "radar._reception.Reception",
    "radar._audit.Audit",
)
_LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#]+)\)")


def _python() -> Iterator[str]:
    sections = {
        "gofdm_native": gofdm.__all__,
        "gofdm_native.radar": [f"radar.{name}" for name in radar.__all__],
        "gofdm_native.torch": ["torch.loss", "torch.term"],
        "Results": _RESULTS,
    }
    yield "# Python"
    yield "The examples assume `import gofdm_native as gofdm`, `from gofdm_native import radar` and NumPy as `np`."
    for title, names in sections.items():
        yield f"## {title}"
        yield from (f"::: gofdm_native.{name}\n    options: {{heading_level: 3}}" for name in names)


def _command() -> Iterator[str]:
    parser, commands = make_parsers()
    yield f"# The command\n\n```text\n{parser.format_help()}```"
    yield from (f"## gofdm {name}\n\n```text\n{command.format_help()}```" for name, command in commands.items())


def _c() -> Iterator[str]:
    """Each of the headers' paragraphs that declares something, with its comment as the text."""
    opening, *paragraphs = (ROOT / "include/gofdm/gofdm.h").read_text(encoding="utf-8").split("\n\n")
    paragraphs += (ROOT / "include/gofdm/radar.h").read_text(encoding="utf-8").split("\n\n")[1:]
    yield "# C\n\n" + re.sub(r"(?m)^/? ?\*/? ?", "", opening.partition("#ifndef")[0])
    for paragraph in paragraphs:
        comment, code = re.fullmatch(r"(?s)(?:/\*(.*?)\*/\n)?(.*)", paragraph).groups("")
        if not code.startswith("#"):
            names = re.findall(r"(gofdm_\w+)[(;]", code) or ["Constants"]
            yield f"## {', '.join(names)}\n\n{comment.replace(' * ', '').strip()}"
            yield f"```c\n{code.replace('GOFDM_API ', '')}\n```"


def on_files(files: Files, config: Any) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](", "](../").replace("../docs/", "")
    pages = {f"reference/{part.__name__[1:]}.md": "\n\n".join(part()) for part in (_python, _command, _c)}
    pages["index.md"] = readme
    for text in [readme, *(file.content_string for file in files.documentation_pages())]:
        for name in _LINK_OUT_OF_DOCS.findall(text):
            pages[f"source/{name}.md"] = f"# {name}\n\n````\n{(ROOT / name).read_text(encoding='utf-8')}````"
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, **context: Any) -> str:
    """A link to a file of the repository leads to that file's own page."""
    return _LINK_OUT_OF_DOCS.sub(r"](source/\1.md)", markdown)
