"""Reduces a frame of repeated pulses to the design of one pulse, and expands the result to the frame.

The slow-time codes, a sign for each pulse, are chosen first. Each link's level is then at most the pulse's level plus
the peak of its two codes' cross-ambiguity, so that peak is added to the link's gain, and a limit that holds for the
pulse holds for the frame.
"""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._backend.arrays import Array, Arrays
from .._scenario.existing import Existing
from .._scenario.geometry import first_sidelobe, frequencies
from .._scenario.links import is_echo
from .._scenario.patterns import oversampled, with_bins
from .._scenario.scenario import native, symbol_starts
from .._signal.codes import Coding, factors, is_long, pulse_symbols, repeated
from .._signal.waveform import Identity, spreading
from .starts import Candidate
from .terms import Term, evaluated

if TYPE_CHECKING:
    from .request import Request

_SEARCH_ERROR_DB = 0.4  # the search of the links can find a level up to 0.3 dB lower for a pulse than for its frame
_WHY_REPEAT = (
    "The distortion that real radios add to such pilots acts as noise, and hides weak targets at any CPSL. A receiver "
    "can estimate and reject the neighbours and its own leakage only from pulses that repeat"
)


def _obstacle(request: "Request") -> str | None:
    """Why the frame cannot repeat one pulse; None if it can."""
    if pulse_symbols(request.scenario) == request.scenario.symbols:
        return "the frame has no equal pulses, with the same subcarriers and the same spacing of their symbols"
    if not isinstance(spreading(request.options.waveform, request.scenario).time, Identity):
        return f"{request.options.waveform.name} spreads the sequences over all the symbols"
    return (
        f"an alphabet of {request.options.phases} phases does not contain the negatives of its symbols"
        if (request.options.phases or 0) % 2
        else None
    )


def with_repetition(request: "Request") -> "Request":
    """Decides whether the frame repeats one pulse."""
    if not is_long(request.scenario) and not request.options.repeat_pulses:
        return request
    each, obstacle = pulse_symbols(request.scenario), _obstacle(request)
    if request.options.repeat_pulses and obstacle:
        raise ValueError(f"repeat_pulses=True cannot be met: {obstacle}")
    if request.options.repeat_pulses is False:
        obstacle = "repeat_pulses is False"
    elif not (
        obstacle
        or request.options.repeat_pulses
        or request.init_sequences is None
        or factors(request.init_sequences, each)[2]
    ):
        obstacle = "those of init do not; repeat_pulses=True starts from one of them"
    if obstacle and request.scenario.links is None:  # the warning is about neighbours, and none are described
        return request
    if obstacle:
        return request.with_notice(f"the pulses will not repeat, since {obstacle}. {_WHY_REPEAT}")
    if request.options.existing and not factors(request.options.existing.grid, each)[2]:
        notice = f"the existing groups do not repeat their pulses, so the CPSL to them stays near random. {_WHY_REPEAT}"
        request = request.with_notice(notice)
    return replace(request, pulse_symbols=each)


def as_repeated(request: "Request") -> "Request | None":
    """For a long frame that is not to repeat, the same request with repetition. Its design is the start.

    From a random start the whole frame converges far more slowly than one pulse does, and ends tens of dB worse.
    """
    if request.options.repeat_pulses is not False or request.start_kind != "random" or request.options.method:
        return None
    if not is_long(request.scenario) or _obstacle(request):
        return None
    return replace(request, pulse_symbols=pulse_symbols(request.scenario)).with_options(repeat_pulses=True)


class Repetition:
    """Converts between the frame and its one pulse, for the requests of one batch."""

    def __init__(self, request: "Request", arrays: Arrays) -> None:
        self._arrays = arrays
        s, each, self._existing, codes = (
            oversampled(request.scenario),
            request.pulse_symbols,
            request.options.existing,
            None,
        )
        if self._existing:
            pulse, codes, _ = factors(self._existing.grid, each)
            self._existing = Existing(pulse, None if self._existing.bins is None else self._existing.bins[:, :each])
        self._pilots, own = request.pilots, None
        if request.pilots is not None:
            self._pilots, own, _ = factors(request.pilots, each)
        coding = Coding(s, each, codes, own)
        self.signs, peaks_db = coding.signs, coding.peaks_db(coding.links)
        links, self._gain_db = None, -max(peaks_db, default=0)
        if s.links is not None:
            coded = [replace(link, gain_db=link.gain_db + db) for link, db in zip(coding.links, peaks_db, strict=True)]
            links, self._gain_db = [*coded, *filter(is_echo, s.links)], -_SEARCH_ERROR_DB
        longer = _core.longer_prefixes(native(s))
        self._longer = tuple(np.reshape(longer, (-1, each)).mean(axis=0)) if longer else ()
        times = (s.symbol_times or tuple(symbol_starts(s)))[:each]
        cells = 2 * s.max_doppler * (times[-1] - times[0] + 1 / s.subcarrier_spacing)
        self._scenario = with_bins(
            s,
            frequencies(s)[..., :each, :],
            symbols=each,
            symbol_times=times,
            symbol_interval=None,
            links=links,
            network=None,
            doppler_window=None,
            doppler_sidelobe_start=None,
            doppler_bins=min(s.doppler_bins, 2 * math.ceil(2 * cells) + 1),
            sidelobe_start=first_sidelobe(s),
        )

    def _of_frame(self, term: Term, pulse: Array) -> tuple[float, Array]:
        xp, signs = self._arrays.xp, self._arrays.from_host(self.signs[..., None, None])
        pulses = pulse[:, None, :, :] * signs
        value, gradient = evaluated(term, xp.reshape(pulses, (pulse.shape[0], -1, pulse.shape[2])), self._arrays)
        return value, xp.sum(xp.reshape(gradient, pulses.shape) * signs, axis=1)

    def pulse(self, run: "Request") -> "Request":
        start, limit_db = run.init_sequences, run.options.cpsl_limit_db
        run = run.with_options(
            existing=self._existing,
            cpsl_limit_db=None if limit_db is None else limit_db + self._gain_db,
            terms=tuple(replace(term, function=partial(self._of_frame, term)) for term in run.options.terms),
        )
        start, run = None if start is None else factors(start, run.pulse_symbols)[0], replace(run, pilots=self._pilots)
        return replace(
            run,
            scenario=self._scenario,
            init_sequences=start,
            pulse_symbols=0,
            longer_prefixes=self._longer,
            frame=run.scenario,
        )

    def frame(self, pulse: Candidate) -> Candidate:
        return pulse._replace(sequences=repeated(pulse.sequences, self.signs))
