"""What the layers below `Design` read of one."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._scenario.scenario import Scenario
from .._signal.waveform import Waveform
from .metrics import Metrics
from .scorer import Score

HISTORY = np.dtype([("step", "<i8"), ("loss", "<f8"), ("apsl_db", "<f8"), ("cpsl_db", "<f8"), ("papr_db", "<f8")])


class DesignLike(Protocol):
    """`Design` describes each of these."""

    @property
    def scenario(self) -> Scenario: ...
    @property
    def waveform(self) -> Waveform: ...
    @property
    def sequences(self) -> NDArray[np.complex128]: ...
    @property
    def fdss(self) -> NDArray[Any]: ...
    @property
    def grid(self) -> NDArray[np.complex128]: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    @property
    def history(self) -> NDArray[Any]: ...
    @property
    def interrupted(self) -> bool: ...
    @property
    def metrics(self) -> Metrics: ...
    @property
    def existing_cpsl_db(self) -> float: ...
    @property
    def feasible(self) -> bool: ...
    @property
    def phase_indices(self) -> NDArray[np.int64] | None: ...
    @property
    def _score(self) -> Score: ...
