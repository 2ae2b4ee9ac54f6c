#!/usr/bin/env python3
"""Measures lsga beside its peers. docs/performance.md says what it needs, and what it found."""

import argparse
import os
import tempfile
from pathlib import Path

import backlog
import footprint
import rates
import scaling
import workflows
from harness import HERE, TARGET, Bench, build

PARTS = [
    rates.hops,
    rates.engines,
    scaling.cores,
    scaling.shards,
    rates.protocol,
    rates.release,
    workflows.cases,
    backlog.million,
    footprint.processes,
    footprint.recovery,
    footprint.simulated,
    footprint.planner,
    footprint.soak,
]


def existing(text: str) -> Path:
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"there is no {text}")
    return Path(text).resolve()


def main() -> None:
    parts = {part.__name__: part for part in PARTS}
    listing = "\n".join(f"  {name:11}{part.__doc__}" for name, part in parts.items())
    parser = argparse.ArgumentParser(
        description=f"{__doc__}\n\n{listing}", formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", nargs="*", help="what to measure (default: all but soak and release)")
    parser.add_argument("--rounds", type=int, default=7, help="how many times to measure each case")
    parser.add_argument("--seconds", type=float, default=1.0, help="how long each measurement takes")
    parser.add_argument("--open-cases", type=int, default=1_000_000, help="how many cases million keeps open")
    parser.add_argument("--lsga", type=existing, metavar="PATH", help="measure this binary instead of building one")
    parser.add_argument("--examples", type=existing, metavar="DIR", help="take the built examples from this folder")
    parser.add_argument("--against", type=existing, metavar="PATH", help="the other lsga, for release")
    parser.add_argument("--scratch", type=existing, metavar="DIR", help="where journals go (default: beside the build)")
    options = parser.parse_args()
    if unknown := set(options.part) - set(parts):
        parser.error(f"there is no part {unknown.pop()}")
    if "release" in options.part and not options.against:
        parser.error("release needs --against")
    # Debian keeps nats-server there.
    os.environ["PATH"] += ":/usr/sbin"
    if not options.lsga:
        build(HERE.parent)
    program = options.lsga or TARGET / "release/lsga"
    if not options.scratch:
        # Beside the build, since the system's temporary directory may be in memory, where a sync is free.
        TARGET.mkdir(exist_ok=True)
    for name in options.part or [name for name in parts if name not in ("soak", "release")]:
        with tempfile.TemporaryDirectory(dir=options.scratch or TARGET) as scratch:
            bench = Bench(
                scratch=Path(scratch),
                rounds=options.rounds,
                seconds=options.seconds,
                open_cases=options.open_cases,
                program=program,
                examples=options.examples,
                against=options.against,
            )
            parts[name](bench)


if __name__ == "__main__":
    main()
