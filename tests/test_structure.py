"""The core stands alone, and all that concerns an option follows from its one declaration."""

import inspect
import re
from typing import Annotated

import pytest

import gofdm_native as gofdm
from gofdm_native import _checks
from gofdm_native._cli import flags
from gofdm_native._cli.main import make_parsers
from gofdm_native._optimize.optimize import DESIGN_OPTIONS
from gofdm_native._options import Option, checked_values, declared_options, stored_settings
from gofdm_native._studies.points import SETTINGS
from programs import python


def test_a_plain_optimize_loads_only_the_core():
    loaded = python(
        "import sys, gofdm_native as gofdm\n"
        "gofdm.optimize(gofdm.Scenario(groups=2, subcarriers=24, fft_size=128), effort='quick').metrics\n"
        "print(*sys.modules)"
    ).split()
    assert 0 < sum(name.startswith("gofdm_native") for name in loaded) <= 70
    outer = r"gofdm_native\.(_io|_reading|_network|_studies|_paper|_plots|_cli|radar)|matplotlib|dask|distributed"
    assert [name for name in loaded if re.match(outer, name)] == []


def test_the_functions_that_load_on_first_use_are_listed_and_found():
    assert set(gofdm.__all__) <= set(dir(gofdm))
    assert all(callable(getattr(gofdm, name)) for name in gofdm.__all__)
    with pytest.raises(AttributeError, match="no attribute 'optimise'"):
        gofdm.optimise  # noqa: B018


def test_a_new_option_needs_only_its_parameter():
    def design(*, ripple_db: Annotated[float | None, Option(_checks.positive)] = None, threads: int = 1):
        """Designs.

        Args:
            ripple_db: The most ripple
                allowed. More about it.
        """

    declared = declared_options(design)
    assert str(inspect.signature(design)) == "(*, ripple_db: float | None = None, threads: int = 1)"
    assert flags.of_options(declared) == {"ripple_db": (flags.number_or_none, "the most ripple allowed (none)")}
    assert stored_settings(declared, checked_values(declared, {})) == {}  # so saved sweeps keep their keys
    assert stored_settings(declared, checked_values(declared, {"ripple_db": 2})) == {"ripple_db": 2.0}
    with pytest.raises(ValueError, match="ripple_db must be above 0"):
        checked_values(declared, {"ripple_db": -1})


def test_every_option_of_optimize_has_its_help_flag_and_key():
    how_it_runs = {"scenario", "device", "threads", "progress", "callback", "checkpoint"}
    assert set(inspect.signature(gofdm.optimize).parameters) - set(DESIGN_OPTIONS) == how_it_runs
    assert all(each.help for each in DESIGN_OPTIONS.values())
    assert set(DESIGN_OPTIONS) <= set(SETTINGS)
    shown = make_parsers()[1]["optimize"].format_help()
    assert [name for name in DESIGN_OPTIONS if flags.flag(name) not in shown] == ["terms"]
