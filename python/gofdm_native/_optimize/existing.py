"""Checks the option `existing`: the groups that a network already transmits."""

from dataclasses import replace

import numpy as np

from .. import _checks
from .._design.design import Design
from .._scenario.existing import WITH_EXISTING, Existing, check_groups, counted_links, existing_of, kind_of
from .._scenario.geometry import band, frequencies, has_group_patterns
from .._scenario.patterns import of_groups, receiver_weights
from .._scenario.scenario import Scenario, ZoneLinks, symbol_starts, zone_links


def _of_design(design: Design, scenario: Scenario) -> Existing:
    """The groups of a design. For a network they include the stations that the design itself took as existing."""
    found, older = _own_groups(design, scenario), existing_of(design.settings)
    if design.scenario.network is None or older is None or found.grid.shape[1:] != older.grid.shape[1:]:
        return found
    if older.bins is None:
        older = _own_groups(
            replace(design, grid=older.grid, scenario=of_groups(design.scenario, range(len(older.grid)))), scenario
        )
    parts = (found, older)
    if found.bins is None and older.bins is None:
        return Existing(np.concatenate([part.grid for part in parts]))
    bins = [
        np.broadcast_to(frequencies(scenario), part.grid.shape) if part.bins is None else part.bins for part in parts
    ]
    return Existing(np.concatenate([part.grid for part in parts]), np.concatenate(bins))


def _own_groups(design: Design, scenario: Scenario) -> Existing:
    theirs, shape = design.scenario, (scenario.symbols, scenario.subcarriers)
    if (theirs.symbols, theirs.subcarriers) != shape:
        return Existing(design.grid)  # `checked_existing` refuses its shape
    own, other = (np.broadcast_to(frequencies(each), (each.groups, *shape)) for each in (scenario, theirs))
    shared = not has_group_patterns(scenario) and bool((np.sort(other) == np.sort(own[0])).all())
    first, span, comb = band(scenario)
    offset = comb > 1 and (np.mod(np.diff(np.sort(other)), comb) == 0).all()  # another offset of the same comb
    # The prefix shifts the symbols a little, and a design that was made without one may well be sent with one.
    spaced = [each.symbol_interval or each.symbol_times for each in (scenario, theirs)]
    differences = {
        "subcarrier_indices": not shared
        and not (
            (offset or has_group_patterns(scenario) or has_group_patterns(theirs))
            and first - comb < other.min()
            and other.max() < first + span + comb - 1
        ),
        "subcarrier_spacing": not np.isclose(theirs.subcarrier_spacing, scenario.subcarrier_spacing),
        "symbol times": all(spaced)
        and not np.allclose(symbol_starts(theirs), symbol_starts(scenario), rtol=1e-3, atol=0),
    }
    for name in (name for name, differs in differences.items() if differs):
        raise ValueError(
            f"existing was made with other {name} than this scenario has. To use its values unchanged on this "
            "scenario's pilots, pass its grid"
        )
    if not shared:
        return Existing(design.grid, np.array(other))
    order = np.take_along_axis(np.argsort(other), np.argsort(np.argsort(own[:1])), axis=2)
    return Existing(np.take_along_axis(design.grid, order, axis=2))


def checked_existing(existing: object, scenario: Scenario) -> tuple[Scenario, Existing]:
    """A `Design` or an array as a checked, read-only (E, K, M) grid. Links that the zone implies are extended to it."""
    if isinstance(existing, Design) and existing.filter is not None:
        _checks.warn(
            "only the pilots of existing are used, so the levels at its receivers are those of the matched filter and "
            "not of its own. Its filter was made without the new groups, and needs to be designed again"
        )
    existing = _of_design(existing, scenario) if isinstance(existing, Design) else existing
    values, bins = existing if isinstance(existing, Existing) else (existing, None)
    grid = _checks.finite_array("existing", values).astype(np.complex128)
    pilots = scenario.symbols, scenario.subcarriers
    if grid.ndim != 3 or grid.shape[1:] != pilots or len(grid) == 0:
        cure = "the existing groups must use the same symbols and subcarriers"
        if grid.shape == pilots:
            cure = "add the group axis with existing[None]"
        elif grid.shape[:2] == pilots[::-1]:
            cure = "it looks transposed (MATLAB's M×K×D order); pass its .transpose()"
        raise ValueError(
            f"existing has shape {grid.shape}, but the scenario needs (E, {pilots[0]}, {pilots[1]}): {cure}"
        )
    if bins is None and has_group_patterns(scenario):
        raise ValueError(
            "each group has its own pattern, so existing must be a Design, which knows its groups' patterns"
        )
    weighted = grid if bins is not None else grid * (receiver_weights(scenario) > 0)
    if (silent := np.flatnonzero(~weighted.any(axis=(1, 2)))).size:
        raise ValueError(f"existing[{silent[0]}] is silent, so it has no ambiguity function; remove it")
    if isinstance(scenario.links, ZoneLinks):
        links = zone_links(scenario, scenario.groups + len(grid))
        scenario = replace(scenario, links=[x for x in links if min(x.transmitter, x.receiver) < scenario.groups])
    check_groups(scenario, len(grid))
    if scenario.links is not None and WITH_EXISTING not in (
        kind_of(x, scenario.groups) for x in counted_links(scenario, len(grid))
    ):
        raise ValueError(
            f"no link joins a new group to an existing one, so existing would not count. Add such links: the existing "
            f"groups are numbered from {scenario.groups} to {scenario.groups + len(grid) - 1}"
        )
    grid.flags.writeable = False
    return scenario, Existing(grid, bins)
