"""Sensing waveforms for generalised OFDM: sequence sets with low ambiguity sidelobes and a low PAPR."""

from . import _core
from ._engine.bounds import apsl_bound, cpsl_bound
from ._engine.links import Link
from ._engine.metrics import Metrics
from ._engine.objective import Objective
from ._engine.plan import Plan
from ._engine.scenario import Scenario
from ._model.waveform import Waveform
from ._optimize.awsgnet import AWSGNet
from ._public.design import Design
from ._public.networks import network
from ._public.optimize import optimize
from ._public.scoring import ambiguity, evaluate, modulate
from ._public.sources import baseline, load, read, transfer
from ._public.studies import sweep, tradeoff

__version__ = _core.version

__all__ = [
    "AWSGNet",
    "Design",
    "Link",
    "Metrics",
    "Objective",
    "Plan",
    "Scenario",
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
