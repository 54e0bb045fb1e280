"""Sensing waveforms for generalised OFDM: sequence sets with low ambiguity sidelobes and a low PAPR."""

from importlib import import_module
from typing import TYPE_CHECKING

from . import _core
from ._backend.plan import Objective, Plan
from ._design.baselines import baseline
from ._design.design import Design
from ._design.operations import ambiguity, evaluate, load, modulate, transfer
from ._optimize.awsgnet import AWSGNet
from ._optimize.optimize import optimize, optimize_pulse
from ._optimize.terms import Term
from ._scenario.bounds import apsl_bound, cpsl_bound
from ._scenario.links import Link
from ._scenario.scenario import Scenario
from ._score.metrics import Metrics
from ._signal.waveform import Waveform

# These functions load their modules on first use, so that a plain `optimize` needs no reader and no sweep.
_LAZY = {
    "network": "_network",
    "optimize_filter": "_optimize",
    "read": "_reading",
    "sweep": "_studies",
    "tradeoff": "_studies",
}

if TYPE_CHECKING:
    from ._network.network import network
    from ._optimize.optimize_filter import optimize_filter
    from ._reading.read import read
    from ._studies.sweep import sweep
    from ._studies.tradeoff import tradeoff
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_LAZY[name]}.{name}", __name__), name)


def __dir__() -> list[str]:
    return [*globals(), *_LAZY]


__version__ = _core.version

__all__ = [
    "AWSGNet",
    "Design",
    "Link",
    "Metrics",
    "Objective",
    "Plan",
    "Scenario",
    "Term",
    "Waveform",
    "ambiguity",
    "apsl_bound",
    "baseline",
    "cpsl_bound",
    "evaluate",
    "load",
    "modulate",
    "network",
    "optimize",
    "optimize_filter",
    "optimize_pulse",
    "read",
    "sweep",
    "tradeoff",
    "transfer",
]
