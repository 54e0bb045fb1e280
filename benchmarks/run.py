"""Prints the speed and quality figures of docs/performance.md. It needs the extra [bench]."""

import argparse
import importlib
import platform

import gofdm_native as gofdm
from gofdm_native import _core

# Each part is imported when it runs, so that the sweep's memory is not that of PyTorch and JAX.
PARTS = {
    "sweeps": "sweeps.run",
    "kernels": "kernels.against_peers",
    "cores": "kernels.by_instruction_set",
    "designs": "designs.continuous",
    "discrete": "designs.discrete",
    "textbook": "textbook.run",
    "requirements": "requirements.run",
    "links": "on_air.designs",
    "networks": "on_air.networks",
    "coverage": "on_air.coverage",
    "receiver": "receiver.run",
    "drones": "drones.study",
    "locate": "drones.speed",
    "scale": "scale.run",
    "carrier": "carrier.run",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)} (all, about 15 minutes on two cores)")
    parser.add_argument("--device", default="cpu", help="cpu or cuda (cpu)")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    threads = _core.usable_threads(0)
    print(f"gofdm-native {gofdm.__version__}, {platform.machine()}, {_core.instruction_set()}, {threads} threads")
    for part in options.parts or PARTS:
        module, function = PARTS[part].split(".")
        if part != "sweeps":
            importlib.import_module("torch").set_num_threads(threads)
        getattr(importlib.import_module(module), function)(*[] if part == "cores" else [options.device])


if __name__ == "__main__":
    main()
