"""Runs the product of some axes, and computes only what its folder lacks."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any

from tqdm import tqdm

from .. import _checks
from .._backend.devices import check_device, check_threads
from .._io.atomic import as_path
from .._optimize.notices import MAIN_LOBE_CURE, SLACK_CAUSE, gave_up_main_lobe, has_slack_apsl_limit, warn_before
from .._optimize.request import Request
from .._progress import wants_bar
from .._scenario.pitfalls import warn_of_pitfalls
from .._scenario.scenario import Scenario, or_reference
from . import points as settings
from .cluster import check_client, compute_all
from .store import DesignStore
from .study import Study, missed, recording
from .worker import Placement


def run_jobs(
    store: DesignStore,
    points: Sequence[settings.Point],
    jobs: Sequence[settings.Job],
    shared: Mapping[str, settings.Cell],
    placement: Placement,
    bar: bool,
    client: Any = None,
    workers: int | None = None,
) -> Study:
    with recording(store, points, jobs, shared) as (keys, outcomes):
        missing = {key: job for key, job in zip(keys, jobs, strict=True) if key not in outcomes}
        with (
            tqdm(total=len(outcomes) + len(missing), initial=len(outcomes), unit="design", disable=not bar) as progress,
            closing(compute_all(missing, client, workers, placement)) as results,
        ):
            for key, outcome in results:
                outcomes[key] = outcome if isinstance(outcome, str) else store.save(key, outcome)
                progress.update()
    study = Study(store, points, keys, outcomes)
    if study.failures:
        index, cause = next(iter(study.failures.items()))
        _checks.warn(
            f"{len(study.failures)} of {len(study)} points failed, and results.csv has each cause. "
            f"The first is {settings.describe(points[index])}: {cause}"
        )
    return study


def sweep(
    scenario: Scenario | Sequence[Scenario] | Callable[..., Scenario] | None,
    axes: Mapping[str, Iterable[Any]],
    folder: str | os.PathLike[str],
    client: Any = None,
    *,
    workers: int | None = None,
    device: str = "auto",
    threads: int | None = None,
    progress: bool | None = None,
    **fixed: Any,
) -> Study:
    """Designs every combination of the axes' values on Dask, in batches of points that share their sizes.

    Each design is written to `folder` as its batch finishes, so running again computes only what is missing. The folder
    also gets results.csv, with the points of every run so far, and `load` opens it. A point that fails is reported in a
    warning and in `failures`, and the rest go on.

    Here `method` may also be a name that `baseline` takes, or your own function, which returns a grid or a `Design`. A
    function is given the `scenario` and the settings that its parameters name, and its other parameters are settings
    too. Such a design is `feasible` if it meets the limits that you gave. A point that uses a function, as its method
    or in a `Term`, is computed again when the code of that function, or of one of yours that it calls, has changed.

    Args:
        scenario: None for the reference scenario. A list of scenarios is the first axis, named "scenario". A function
            such as `Scenario.for_nr` builds each point's scenario, and its arguments are then settings too.
        axes: Lists of values, by name. A name is an argument of `optimize` that shapes the design, a waveform's
            alpha, beta, rows or columns, or a field of the scenario.
        folder: Where the designs are kept. It is made if it does not exist.
        client: A `distributed.Client` or a scheduler's address. By default a local cluster is started, on loopback.
        workers: At most this many processes in the local cluster. By default, one for each core.
        device: Where each batch runs on its worker: "cpu", "cuda", "cuda:1" or "auto".
        threads: For each batch; 1 unless the local cluster has cores to spare.
        progress: Whether to show a bar. By default, only in a terminal or a notebook.
        **fixed: Settings that all the points share, with the same names as the axes.

    Returns:
        A `Study`, which is a sequence of the designs.

    Raises:
        ValueError: If a name is unknown or a point is impossible. Nothing is computed then.
        ImportError: If Dask is not installed.

    Examples:
        >>> scenario = gofdm.Scenario(groups=2, subcarriers=24, fft_size=128)
        >>> study = gofdm.sweep(scenario, {"papr_limit_db": [2, 3], "seed": range(2)}, "study", effort="quick")
        >>> len(study), study.records()[3]["papr_limit_db"], study.best(papr_db=2).feasible
        (4, 3, True)
        >>> len(gofdm.load("study"))
        4
    """
    workers = None if workers is None else _checks.integer("workers", workers, 1)
    placement, bar = Placement(check_device(device), check_threads(threads)), wants_bar(progress)
    if isinstance(scenario, Sequence) and not isinstance(scenario, str):
        axes = {"scenario": scenario, **axes} if isinstance(axes, Mapping) else axes
        scenario = None
    base, folder = scenario if callable(scenario) else or_reference(scenario), as_path("folder", folder)
    points = settings.product(base, axes, fixed)
    jobs = settings.checked_jobs(base, points, fixed)
    check_client(client, workers)
    store = DesignStore(folder)
    warn_before(requests := [job for job in jobs if isinstance(job, Request)])
    for other in {job.scenario for job in jobs} - {request.scenario for request in requests}:
        warn_of_pitfalls(other)
    study = run_jobs(store, points, jobs, settings.shared_cells(base, axes, fixed), placement, bar, client, workers)
    if count := missed(study):
        _checks.warn(f"{count} of {len(study)} designs missed a limit; see the column feasible in results.csv")
    results = zip(jobs, study.metrics, strict=True)
    scored = [(job, found) for job, found in results if found and isinstance(job, Request)]
    if spare := sum(has_slack_apsl_limit(*each) for each in scored):
        _checks.warn(f"in {spare} of {len(study)} designs the APSL is far below its limit, {SLACK_CAUSE}")
    if lost := sum(gave_up_main_lobe(request, found.apsl_db, placement.threads) for request, found in scored):
        _checks.warn(
            f"{lost} of {len(study)} designs gave up their main lobe for a lower CPSL; see the column apsl_db in "
            f"results.csv. {MAIN_LOBE_CURE}"
        )
    return study
