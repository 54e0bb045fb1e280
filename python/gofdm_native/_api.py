"""`optimize`: joins the optimisers to devices and files."""

import os
from dataclasses import replace

from numpy.typing import ArrayLike

from . import _checks
from ._engine.arrays import Arrays
from ._engine.devices import check_threads, choose_arrays
from ._engine.scenario import Scenario, warn_if_coarse
from ._files.atomic import as_path, require_writable
from ._files.checkpoints import CheckpointFile
from ._model.design import Design, from_sequences, score
from ._model.waveform import Waveform
from ._optimize.awsgnet import AWSGNet
from ._optimize.driver import Callback, Store, drive, wants_bar
from ._optimize.request import Request, make_request


def run(
    request: Request,
    arrays: Arrays,
    threads: int | None = None,
    bar: bool = False,
    callback: Callback | None = None,
    store: Store | None = None,
) -> Design:
    problem = request.problem(arrays, threads)
    outcome = drive(lambda: request.method(problem), problem.rounded(problem.start), arrays, bar, callback, store)
    return from_sequences(
        request.scenario,
        request.waveform,
        *outcome.candidate,
        settings=request.settings,
        history=outcome.history,
        interrupted=outcome.interrupted,
    )


def optimize(
    scenario: Scenario | None = None,
    *,
    waveform: str | Waveform = "ftn-s-ofdm",
    sequence: str = "unimodular",
    phases: int = 4,
    fdss: str | ArrayLike | None = None,
    papr_limit_db: float | None = 2.0,
    apsl_weight: float = 0.5,
    sidelobe_mask_db: str | ArrayLike | None = None,
    method: str | AWSGNet = "auto",
    effort: str = "standard",
    init: str | Design | ArrayLike = "random",
    seed: int = 0,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Design:
    """Designs a set of sequences that minimises w·APSL + (1 − w)·CPSL, in dB, within a PAPR limit.

    Ctrl-C returns the best design so far, with a warning and `interrupted` set. A missed limit returns the best design
    with a warning and `feasible` false.

    Args:
        scenario: By default the reference scenario.
        waveform: A name or a `Waveform`.
        sequence: "free", "unimodular" or "discrete".
        phases: For discrete sequences, the size of the alphabet exp(j(2i + 1)π/phases).
        fdss: None, "optimize", "rrc", or M values.
        papr_limit_db: Binds both the symbol's and the frame's PAPR. None for no limit.
        apsl_weight: w, from 0 to 1.
        sidelobe_mask_db: None, "sloped", or N//2 + 1 values; see `Objective`.
        method: "auto", "awsgnet" or an `AWSGNet`.
        effort: "quick", "standard" or "thorough", for the "auto" method.
        init: "random", "zc", "gold", a `Design`, or sequences of shape (D, ⌊K/β⌋, ⌊M/α⌋).
        seed: The same seed gives the same design on one machine and build, whatever the number of threads.
        device: "cpu", "cuda", "cuda:1", or "auto" for a GPU if one is ready.
        threads: By default all the cores that the process may use.
        progress: Whether to show a bar. By default, only in a terminal or a notebook.
        callback: Called after each step with a record of step, loss, apsl_db, cpsl_db, papr_db and fraction.
            Returning True ends the run.
        checkpoint: A file that is updated every few seconds. If it exists, the run resumes from it.
    """
    request = make_request(
        scenario,
        waveform=waveform,
        sequence=sequence,
        phases=phases,
        fdss=fdss,
        papr_limit_db=papr_limit_db,
        apsl_weight=apsl_weight,
        sidelobe_mask_db=sidelobe_mask_db,
        method=method,
        effort=effort,
        init=init,
        seed=seed,
    )
    threads, bar = check_threads(threads), wants_bar(progress)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of one argument, not {_checks.brief(callback)}")
    store = None
    if checkpoint is not None:
        store = CheckpointFile(as_path("checkpoint", checkpoint), request.identity())
        require_writable(store.path)
    arrays = choose_arrays(device, threads)
    warn_if_coarse(request.scenario)
    design = run(request, arrays, threads, bar, callback, store)
    if design.interrupted:
        return design
    try:
        score(design, threads)
    except KeyboardInterrupt:  # scoring a large design takes seconds, and must not cost it
        _checks.warn("interrupted; the design is complete, and its metrics are computed when asked for")
        return replace(design, interrupted=True)
    if not design.feasible:
        worst = max(design.metrics.papr_db, design.metrics.frame_papr_db)
        _checks.warn(
            f"the PAPR limit of {request.objective.papr_limit_db:g} dB was missed: this design has {worst:.2f} dB. "
            "Raise papr_limit_db, or give the sequences more freedom (a smaller alpha, or fdss='optimize')"
        )
    return design
