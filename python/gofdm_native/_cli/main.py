"""Parses the command line, runs a subcommand, and turns its outcome into an exit status."""

import argparse
import io
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from .. import _checks, _core
from .._io.atomic import inputs_kept, keep_unchanged
from .._progress import scoring_shown, wants_bar
from . import designs, info, optimize, radar, scenes, studies
from .output import BAD_INPUT, FAILED, INTERRUPTED, silence_output, with_flags


@dataclass
class Command:
    summary: str
    add_arguments: Callable[[argparse.ArgumentParser], None]
    run: Callable[[argparse.Namespace], int]


COMMANDS = {
    "optimize": Command(
        "Design a set of sequences, and compare it with the 5G baselines.", optimize.add_arguments, optimize.run
    ),
    "optimize-filter": Command(
        "Keep the pilots in a file, and design a mismatched receive filter for each group.",
        optimize.add_filter_arguments,
        optimize.run_filter,
    ),
    "evaluate": Command("Score the sequences in a file.", designs.add_evaluate_arguments, designs.run_evaluate),
    "baseline": Command("Make one of the 5G NR baselines.", designs.add_baseline_arguments, designs.run_baseline),
    "plot": Command(
        "Draw the ambiguity functions, the envelope, the spectrum and the convergence.",
        designs.add_plot_arguments,
        designs.run_plot,
    ),
    "export": Command(
        "Write a design for a radio, for MATLAB or for a table.", designs.add_export_arguments, designs.run_export
    ),
    "coverage": Command(
        "Predict where each station sees a target through real radios, and what limits it.",
        scenes.add_coverage_arguments,
        scenes.run_coverage,
    ),
    "capture": Command(
        "Simulate what one station of a network receives through real radios, as a capture for receive.",
        scenes.add_capture_arguments,
        scenes.run_capture,
    ),
    "receive": Command(
        "Find a design's frames in a capture, and detect the targets in each.",
        radar.add_receive_arguments,
        radar.run_receive,
    ),
    "locate": Command(
        "Join several stations' detections into targets on the map.", radar.add_locate_arguments, radar.run_locate
    ),
    "sweep": Command("Run the study that a TOML file describes.", studies.add_sweep_arguments, studies.run_sweep),
    "tradeoff": Command(
        "Trace and plot the best-found trade-off between APSL, CPSL and PAPR.",
        studies.add_tradeoff_arguments,
        studies.run_tradeoff,
    ),
    "reproduce": Command(
        "Recompute the paper's figures 2 and 4 to 8, and the numbers in its text. Running again resumes.",
        studies.add_reproduce_arguments,
        studies.run_reproduce,
    ),
    "simulate": Command(
        "Compare a design with the 5G baselines as a radar, by detection rates at an equal false-alarm rate.",
        scenes.add_simulate_arguments,
        scenes.run_simulate,
    ),
    "info": Command("Show the version, and what this machine can run.", info.add_arguments, info.run),
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **options)
        # Lets a value such as -102:102 or -1e3 follow its flag.
        self._negative_number_matcher = re.compile(r"^-[\d.]")

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")


def make_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The command's parser, and each subcommand's."""
    parser = _Parser(prog="gofdm", description="Designs and scores sensing waveforms for generalised OFDM.")
    parser.add_argument("--version", action="version", version=f"gofdm-native {_core.version}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, each in COMMANDS.items():
        command = commands.add_parser(name, help=each.summary, description=each.summary)
        each.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    return parser, dict(commands.choices)


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser, commands = make_parsers()
    if arguments and not arguments[0].startswith("-"):
        _checks.choice("command", arguments[0], COMMANDS)
    options, extra = parser.parse_known_args(arguments)
    if extra:
        command = commands[options.command]
        hint = _checks.nearest(extra[0].split("=")[0], command._option_string_actions)
        command.error(f"unrecognized argument {extra[0]!r}" + (f"; did you mean {hint}?" if hint else ""))
    return options


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"gofdm: warning: {with_flags(message)}", file=sys.stderr)


@contextmanager
def _terminated_as_by_ctrl_c() -> Iterator[None]:
    """Treats a job scheduler's SIGTERM as Ctrl-C, so that the work done so far is saved."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        yield


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # the code page of a Windows pipe lacks the symbols of the help
        if (
            isinstance(stream, io.TextIOWrapper)
            and stream.errors in ("strict", "surrogateescape")
            and "utf" not in stream.encoding.lower()
        ):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(), _terminated_as_by_ctrl_c(), inputs_kept():
            warnings.showwarning = _show_warning
            options = _parse(sys.argv[1:] if arguments is None else arguments)
            for name, value in vars(options).items():
                if (isinstance(value, Path) or name == "init") and name not in ("output", "checkpoint"):
                    keep_unchanged(Path(value).expanduser())
            with scoring_shown(wants_bar(getattr(options, "progress", None))):
                status = int(COMMANDS[options.command].run(options))
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        print("gofdm: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as when piped into head
        silence_output()
        return FAILED
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print(f"gofdm: error: {where}{error.strerror or error}", file=sys.stderr)
        return BAD_INPUT
    except (ValueError, TypeError, MemoryError, ImportError, RuntimeError) as error:
        print(f"gofdm: error: {with_flags(error) or type(error).__name__}", file=sys.stderr)
        return BAD_INPUT
