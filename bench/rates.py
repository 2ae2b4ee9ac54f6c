"""Hops and firings a second, beside the baselines."""

import dataclasses
import statistics
from functools import partial

import nets
from harness import HERE, Bench, build, print_medians, verdict


def hops(bench: Bench) -> None:
    """Tokens that cross between two processes."""
    build(HERE / "baselines")
    one, many = bench.file("one.net", nets.ring(2)), bench.file("many.net", nets.ring(2, 10_000))
    bench.compare(
        "hops/s between two processes",
        {
            "lsga": partial(bench.lsga_rate, one, ""),
            "bare quinn": partial(bench.rust_rate, "quinn"),
            "NATS": bench.nats_rate,
            "Erlang": bench.erlang_rate,
            "lsga, 10,000 tokens": partial(bench.lsga_rate, many, ""),
            "the same with --fsync": partial(bench.lsga_rate, many, "--fsync"),
        },
        ("lsga", "bare quinn"),
        ("lsga", "NATS"),
        ("lsga", "Erlang"),
        ("lsga, 10,000 tokens", "lsga"),
        ("the same with --fsync", "lsga, 10,000 tokens"),
    )


def engines(bench: Bench) -> None:
    """One token round a ring on one node."""
    build(HERE / "baselines")
    rings = {size: bench.file(f"ring-{size}.net", nets.ring(size)) for size in (10, 1000, 100_000)}
    cases = {f"lsga, ring of {size:,}": partial(bench.lsga_rate, ring, "--nodes 1") for size, ring in rings.items()}
    bench.compare(
        "firings/s on one node; the others on a ring of 1,000",
        {
            **cases,
            "lsga, writing the trace": partial(
                bench.lsga_rate, rings[1000], "--nodes 1 --firings 2000000 --trace trace"
            ),
            "pns": partial(bench.rust_rate, "pns", "1000"),
            "libpetri": partial(bench.rust_rate, "libpetri", "1000"),
            "SNAKES": partial(bench.python_rate, "snakes", 1000),
            "pm4py": partial(bench.python_rate, "pm4py", 1000),
        },
        ("lsga, ring of 1,000", "pns"),
        ("lsga, ring of 10", "lsga, ring of 100,000"),
    )


def release(bench: Bench) -> None:
    """The workloads of hops and engines, beside the lsga that --against names."""
    assert bench.against
    one = bench.file("one.net", nets.ring(2))
    many = bench.file("many.net", nets.ring(2, 10_000))
    rings = {size: bench.file(f"ring-{size}.net", nets.ring(size)) for size in (10, 1000, 100_000)}
    workloads = {
        "hops, one token": (one, ""),
        "hops, 10,000 tokens": (many, ""),
        "hops, 10,000 tokens, --fsync": (many, "--fsync"),
        **{f"ring of {size:,}": (ring, "--nodes 1") for size, ring in rings.items()},
        "ring of 1,000, writing the trace": (rings[1000], "--nodes 1 --firings 2000000 --trace trace"),
    }
    this = dataclasses.replace(bench, seconds=bench.seconds / 2)
    sides = [("this", this), ("other", dataclasses.replace(this, program=bench.against))]
    samples: dict[str, list[float]] = {f"{name}: {side}": [] for name in workloads for side, _ in sides}
    for _ in range(bench.rounds):
        for name, (net, flags) in workloads.items():
            for side, runner in sides:
                # Otherwise the second would pay for truncating the trace of the first.
                (bench.scratch / "trace").unlink(missing_ok=True)
                samples[f"{name}: {side}"].append(runner.lsga_rate(net, flags))
        sides.reverse()
    print_medians("firings/s of this lsga and the other", samples)
    print("\nthis / other, as the median of the rounds' ratios")
    for name in workloads:
        pairs = zip(samples[f"{name}: this"], samples[f"{name}: other"], strict=True)
        verdict(name, statistics.median(ours / theirs for ours, theirs in pairs), least=0.95)


def protocol(bench: Bench) -> None:
    """What the replicating protocol costs on the long M."""
    net = bench.file("long-m.net", nets.long_m())
    cases = {name: partial(bench.lsga_rate, net, f"--nodes 4 --strategy {name}") for name in ("auto", "replicate")}
    bench.compare("actions/s of the long M on 4 nodes", {**cases})
    for name in cases:
        summary = bench.lsga(f"run {net} --nodes 4 --strategy {name} --firings 10000")
        messages, steps = (summary[key] / summary["firings"] for key in ("messages", "protocol_steps"))
        print(f"  {name}: {messages:.1f} messages and {steps:.1f} protocol steps for each action")
