"""Sensing waveforms for generalised OFDM: sequence sets with low ambiguity sidelobes and a low PAPR."""

from . import _core
from ._backend.plan import Objective, Plan
from ._design.baselines import baseline
from ._design.design import Design
from ._design.operations import ambiguity, evaluate, load, modulate, transfer
from ._network.network import network
from ._optimize.awsgnet import AWSGNet
from ._optimize.optimize import optimize
from ._optimize.terms import Term
from ._reading.read import read
from ._scenario.bounds import apsl_bound, cpsl_bound
from ._scenario.links import Link
from ._scenario.scenario import Scenario
from ._score.metrics import Metrics
from ._signal.waveform import Waveform
from ._studies.sweep import sweep
from ._studies.tradeoff import tradeoff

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
    "read",
    "sweep",
    "tradeoff",
    "transfer",
]
