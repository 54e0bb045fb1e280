"""How an option is declared: once, as an annotated parameter of the function that takes it.

The parameter gives the name, the type and the default, its `Option` gives the check, and its line in the function's
docstring gives the help. The command's flag, the key in a sweep, the stored setting and a checkpoint's identity all
follow from those.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import NoneType
from typing import Any, Literal, NamedTuple, get_args, get_type_hints


@dataclass(frozen=True)
class Option:
    """The part of an option's declaration that a parameter has no place for.

    Attributes:
        check: Takes the name and the given value, and returns the value to use or raises an error. It is not called
            for a None that the parameter's type allows.
        stored_as: Gives the stored settings for a checked value, if those are not the value under its own name.
        always_stored: Saved sweeps and checkpoints are found by their settings. So only the options of format 1 set
            this, and a later option is stored only where it differs from its default.
        per_design: Whether the designs of one batch may have different values.
        flag: How the command reads the value. "plain" follows the type, and None gives the option no flag.
        flag_help: The flag's help, where the first sentence of the docstring's entry does not fit the command.
    """

    check: Callable[[str, Any], Any]
    stored_as: Callable[[Any], dict[str, Any]] | None = None
    always_stored: bool = False
    per_design: bool = False
    flag: Literal["plain", "text", "values", "rows", "file"] | None = "plain"
    flag_help: str = ""


class Declared(NamedTuple):
    """An `Option` together with what its parameter says."""

    option: Option
    types: tuple[Any, ...]  # the members of the parameter's union, or its one type
    default: Any
    help: str


def declared_options(function: Callable[..., Any]) -> dict[str, Declared]:
    """The function's options by name. It leaves the plain types in the signature, which `help` shows."""
    marked, plain = get_type_hints(function, include_extras=True), get_type_hints(function)
    function.__annotations__, found = plain, {}
    entries = dict(re.findall(r"(?m)^    (\w+): (.*(?:\n        .*)*)", inspect.getdoc(function) or ""))
    for name, parameter in inspect.signature(function).parameters.items():
        for option in getattr(marked[name], "__metadata__", ()):
            sentence = re.split(r"\.(?:\s|$)", " ".join(entries.get(name, "").split()))[0]
            types = get_args(plain[name]) or (plain[name],)
            found[name] = Declared(option, types, parameter.default, option.flag_help or sentence)
    return found


def checked_values(declared: Mapping[str, Declared], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option's checked value. One that is not given has its default."""
    values = {}
    for name, (option, types, default, _) in declared.items():
        value = given.get(name, default)
        values[name] = None if value is None and NoneType in types else option.check(name, value)
    return values


def stored_settings(declared: Mapping[str, Declared], values: Mapping[str, Any]) -> dict[str, Any]:
    """What a design records of the checked values."""
    settings: dict[str, Any] = {}
    for name, (option, _, default, _) in declared.items():
        value = values[name]
        if option.always_stored or (value is not None and value != default):
            settings |= option.stored_as(value) if option.stored_as else {name: value}
    return settings
