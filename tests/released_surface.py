"""Every default and flag that a program may rely on. Run under a release, it prints what data/defaults.json holds."""

import inspect
import json

import gofdm_native as gofdm
from gofdm_native import radar
from gofdm_native._cli.main import make_parsers


def defaults_and_flags():
    functions = [getattr(module, name) for module in (gofdm, radar) for name in module.__all__]
    functions += [gofdm.Scenario.for_radar, gofdm.Scenario.for_nr, gofdm.Design.plot, gofdm.Design.samples]
    found = {
        f"{function.__qualname__}({name})": repr(parameter.default)
        for function in functions
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.default is not parameter.empty
    }
    for command, parser in make_parsers()[1].items():
        found |= {f"gofdm {command} {flag}": repr(each.default) for flag, each in parser._option_string_actions.items()}
    return found


if __name__ == "__main__":
    print(json.dumps(defaults_and_flags(), indent=0))
