#!/usr/bin/env python3
"""Measures lsga beside its peers. docs/performance.md says what it needs, and what it found."""

import argparse
import os
import tempfile
from pathlib import Path

import footprint
import rates
from harness import HERE, TARGET, Bench, build

PARTS = [
    rates.hops,
    rates.engines,
    rates.cores,
    rates.protocol,
    footprint.processes,
    footprint.recovery,
    footprint.simulated,
    footprint.planner,
    footprint.soak,
]


def main() -> None:
    parts = {part.__name__: part for part in PARTS}
    listing = "\n".join(f"  {name:11}{part.__doc__}" for name, part in parts.items())
    parser = argparse.ArgumentParser(
        description=f"{__doc__}\n\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", nargs="*", help="what to measure (default: all but soak)")
    parser.add_argument("--rounds", type=int, default=7, help="how many times to measure each case")
    parser.add_argument("--seconds", type=float, default=1.0, help="how long each measurement takes")
    options = parser.parse_args()
    if unknown := set(options.part) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    # Debian keeps nats-server there.
    os.environ["PATH"] += ":/usr/sbin"
    build(HERE.parent)
    # Beside the build, since the system's temporary directory may be in memory, where a sync is free.
    with tempfile.TemporaryDirectory(dir=TARGET) as scratch:
        for name in options.part or [name for name in parts if name != "soak"]:
            parts[name](Bench(Path(scratch), options.rounds, options.seconds))


if __name__ == "__main__":
    main()
