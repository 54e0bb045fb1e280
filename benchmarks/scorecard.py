"""Designs about 50 varied requests over three seeds, and compares each mean level with the best on record.

Run it after any change to the optimiser. Its status is 1 if a level is behind the newest entry of the record, if a
limit that was met there is missed, or if a design loses to a built-in baseline of its kind.
"""

import argparse
import json
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import gofdm_native as gofdm
from scorecard_requests import REQUESTS, best_baseline_db, level_db

RECORD = Path(__file__).with_name("scorecard.json")
SEEDS = 3
# A level is behind if it is worse by both of these. Rounding alone moves a deep level by more than the first.
_BEHIND_DB, _BEHIND_SHARE = 0.5, 0.03
_ROUNDING_DB = 1e-3


class Score(NamedTuple):
    """Of one request, over its seeds."""

    level_db: float
    feasible: float  # the share of the designs that meet their limits
    seconds: float = float("nan")  # for each design. The record has none, since times depend on the machine
    over_baseline_db: float = float("-inf")  # of the worst seed, against the best baseline of its kind


def score(name: str, seeds: int = SEEDS, device: str = "cpu") -> Score:
    make_scenario, options = REQUESTS[name]
    with warnings.catch_warnings(action="ignore"):
        scenario, begun = make_scenario(), time.perf_counter()
        designs = [gofdm.optimize(scenario, seed=s, device=device, progress=False, **options) for s in range(seeds)]
        seconds = (time.perf_counter() - begun) / seeds
        levels_db = [level_db(each, options) for each in designs]
        over_db = max(levels_db) - best_baseline_db(designs[0], options)
    return Score(fmean(levels_db), fmean(each.feasible for each in designs), seconds, float(over_db))


def is_behind(found: Score, other: Score) -> bool:
    allowed_db = max(_BEHIND_DB, _BEHIND_SHARE * abs(other.level_db))
    return found.feasible < other.feasible or found.level_db > other.level_db + allowed_db


def read_record() -> dict[str, dict[str, Score]]:
    """Each request's scores by release, from the oldest to the newest."""
    stored = json.loads(RECORD.read_text(encoding="utf-8")) if RECORD.exists() else {}
    return {name: {label: Score(*values) for label, values in each.items()} for name, each in stored.items()}


def write_record(record: dict[str, dict[str, Score]]) -> None:
    rounded = {
        name: {label: [round(found.level_db, 2), round(found.feasible, 2)] for label, found in each.items()}
        for name, each in record.items()
    }
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(each)}" for name, each in rounded.items())
    RECORD.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def _in_process_of(python: str, name: str, seeds: int, device: str) -> Score:
    """One seed runs first and is not timed, as it also pays for the imports."""
    call = f"s.score({name!r}, 1, {device!r}); print(json.dumps(s.score({name!r}, {seeds}, {device!r})))"
    code = f"import json, scorecard as s; {call}"
    done = subprocess.run([python, "-c", code], cwd=RECORD.parent, stdout=subprocess.PIPE, text=True, check=True)
    return Score(*json.loads(done.stdout))


def _side_by_side(name: str, options: argparse.Namespace) -> tuple[Score, Score]:
    """This interpreter's fastest turn, and the other's."""
    pythons = sys.executable, options.against
    turns = [[_in_process_of(p, name, options.seeds, options.device) for p in pythons] for _ in range(options.turns)]
    ours, theirs = (min(side, key=lambda found: found.seconds) for side in zip(*turns, strict=True))
    return ours, theirs


def _text(found: Score) -> str:
    return f"{found.level_db:.2f}" + f", {1 - found.feasible:.0%} miss a limit" * (found.feasible < 1)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only the requests whose names match this")
    parser.add_argument("--device", default="cpu", help="cpu or cuda (cpu)")
    parser.add_argument("--seeds", type=int, default=SEEDS, help=f"the record is for {SEEDS}")
    parser.add_argument("--record", metavar="RELEASE", help="store the levels in the record under this name")
    parser.add_argument("--against", metavar="PYTHON", help="take turns with the release that this interpreter has")
    parser.add_argument("--turns", type=int, default=3, help="with --against; the fastest counts (3)")
    return parser


def main() -> int:
    parser, record = _parser(), read_record()
    options = parser.parse_args()
    if not (names := [name for name in REQUESTS if re.search(options.pattern, name)]):
        parser.error(f"no request matches {options.pattern!r}; they are: {'; '.join(REQUESTS)}")
    if options.seeds < 1 or options.turns < 1 or (options.record and options.seeds != SEEDS):
        parser.error(f"--seeds and --turns must be positive, and --record needs {SEEDS} seeds")
    header = [
        "Request",
        "Level, dB",
        "Best on record",
        "Seconds",
        *["Other release", "Speed-up"] * bool(options.against),
    ]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    behind, beaten, regressed = [], [], False
    for name in names:
        known = record.setdefault(name, {})
        found, other = (
            _side_by_side(name, options) if options.against else (score(name, options.seeds, options.device), None)
        )
        row = [name, _text(found), "", f"{found.seconds:.3g}"]
        beaten += [f"{name}: by {found.over_baseline_db:.2f} dB"] * (found.over_baseline_db > _ROUNDING_DB)
        if known:
            label, best = min(known.items(), key=lambda entry: (-entry[1].feasible, entry[1].level_db))
            row[2] = f"{_text(best)} ({label})"
            behind += [f"{name}: {row[1]}, against {row[2]}"] * is_behind(found, best)
            regressed |= is_behind(found, [*known.values()][-1])
        if other:
            row += [_text(other), f"{other.seconds / found.seconds:.2f}"]
        print(f"| {' | '.join(row)} |", flush=True)
        if options.record:
            known[options.record] = found
            write_record(record)
    print(f"\n{len(behind)} of {len(names)} are behind the best on record", *behind, sep="\n  ")
    print(f"{len(beaten)} of {len(names)} lose to a baseline of their kind", *beaten, sep="\n  ")
    return int(regressed or bool(beaten))


if __name__ == "__main__":
    sys.exit(main())
