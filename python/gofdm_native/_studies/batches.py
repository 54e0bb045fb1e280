"""Which points of a sweep run together."""

import json
import math
from collections import defaultdict, deque
from collections.abc import Mapping

from .._backend.devices import cell_count
from .._io.archive import fingerprint
from .._optimize.optimize import DESIGN_OPTIONS
from .._optimize.request import Request

# On a CPU a batch spreads Python's cost over its designs. With this many cells in a step that cost is a few percent,
# and a larger batch would only leave the cache and lose more work when a sweep is killed.
_CPU_CELLS, _MAX_ON_CPU = 3e6, 48
# On a GPU it spreads the cost of the kernel launches. This is 64 designs of the reference scenario.
_GPU_CELLS, _MAX_ON_GPU = 1.1e9, 1024
_PLAN_BYTES_PER_DESIGN_BYTE = 5  # a GPU keeps each design's transforms for every stage's plan
_PER_DESIGN = {"init_sequences", *(name for name, each in DESIGN_OPTIONS.items() if each.option.per_design)}


def _kind(request: Request) -> str:
    """Equal for requests that can share a batch."""
    shared = {name: value for name, value in request.identity().items() if name not in _PER_DESIGN}
    return json.dumps([fingerprint(shared), request.start_kind, request.pulse_symbols], sort_keys=True)


class Batches:
    """Hands out the requests in batches that fit the memory, and that leave work for every worker."""

    def __init__(self, requests: Mapping[str, Request]) -> None:
        kinds: dict[str, deque[str]] = defaultdict(deque)
        for key, request in requests.items():
            kinds[_kind(request)].append(key)
        self._requests, self._kinds, self._total, self.left = (
            requests,
            deque(kinds.values()),
            len(requests),
            len(requests),
        )

    def take(self, slots: int, on_gpu: bool, memory: float) -> dict[str, Request]:
        """The next batch, for a cluster that runs `slots` of them at once with `memory` bytes for each."""
        keys = self._kinds[0]
        first = self._requests[keys[0]]
        cells, most = (_GPU_CELLS, _MAX_ON_GPU) if on_gpu else (_CPU_CELLS, _MAX_ON_CPU)
        each = first.design_bytes * (1 + on_gpu * _PLAN_BYTES_PER_DESIGN_BYTE)
        fitting = min(cells / cell_count(first.scenario), most, memory / each) / first.count
        # Equal batches, in a number that the slots share evenly, so that they all finish together.
        waves = math.ceil(self._total / (slots * max(int(fitting), 1)))
        size = math.ceil(self._total / (slots * waves))
        batch = {key: self._requests[key] for key in (keys.popleft() for _ in range(min(size, len(keys))))}
        if not keys:
            self._kinds.popleft()
        self.left -= len(batch)
        return batch
