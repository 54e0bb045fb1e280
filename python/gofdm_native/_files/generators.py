"""The .wv file of Rohde & Schwarz's signal generators, through their own package."""

from pathlib import Path
from typing import Any

from .._design.design import Design
from .atomic import replacing
from .iq import bare_burst, to_integers

_FULL_SCALE = 32768  # by which the package multiplies the samples


def save_wv(design: Design, path: Path, **options: Any) -> dict[str, Any]:
    try:
        from RsWaveform import RsWaveform
    except ImportError:
        raise ImportError('a .wv file needs the RsWaveform package; install it with pip install ".[wv]"') from None
    burst, waveform = bare_burst(design, path, options), RsWaveform()
    report = burst.report(written := to_integers(burst.samples, 16))
    waveform.data[0] = written.ravel() / _FULL_SCALE
    waveform.meta[0].update({"clock": report["sample_rate"], "comment": "Written by gofdm-native", "copyright": ""})
    with replacing(path) as file:
        file.write(waveform.tobytes())
    return report
