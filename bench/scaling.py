"""What more nodes and more shards are worth."""

import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import nets
from harness import Bench

WAIT_MS = 20
WAITING_CASES = 1200


def side_by_side(bench: Bench, net: str, flags: str) -> float:
    """Two runs that share nothing show what a second core is worth on this machine."""
    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(bench.lsga_rate, [net] * 2, [flags] * 2))


def cores(bench: Bench) -> None:
    """Two independent rings: on one node, on two, and as two runs."""
    one = bench.file("one.net", nets.ring(1000))
    two = bench.file("two.net", nets.ring(1000, prefix="a") + nets.ring(1000, prefix="b"))
    cases = {
        f"{nodes} {name}, {check}": partial(bench.lsga_rate, two, f"--nodes {nodes} --check {check}")
        for check in ("order", "counts")
        for nodes, name in ((1, "node"), (2, "nodes"))
    }
    bench.compare(
        "firings/s of two independent rings",
        {**cases, "2 runs, counts": partial(side_by_side, bench, one, "--nodes 1 --check counts")},
        ("2 nodes, order", "1 node, order"),
        ("2 nodes, counts", "1 node, counts"),
        ("2 nodes, counts", "2 runs, counts"),
    )


def waiting_rate(bench: Bench, count: int) -> float:
    summary = bench.lsga(f"run wait.net --config wait.toml --cases wait.jsonl --shards {count}")
    if summary["cases"]["done"] != WAITING_CASES:
        sys.exit(f"not every case is done: {summary}")
    return float(WAITING_CASES / (summary["seconds"] + summary["drain_seconds"]))


def shards(bench: Bench) -> None:
    """Work that waits, on one shard and on four."""
    bench.file("wait.net", "tr wait new -> done\n")
    bench.file("wait.toml", f"version = 2\n[cases]\n[actions.wait]\ndelay = '{WAIT_MS}ms'\nconcurrency = 8\n")
    bench.file("wait.jsonl", "{}\n" * WAITING_CASES)
    cases = {"1 shard": partial(waiting_rate, bench, 1), "4 shards": partial(waiting_rate, bench, 4)}
    bench.compare(f"cases/s of work that waits {WAIT_MS} ms", {**cases}, ("4 shards", "1 shard"))
