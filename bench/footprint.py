"""Start-up, memory, disk and recovery."""

import contextlib
import json
import os
import re
import shutil
import signal
import statistics
import subprocess
import time
from datetime import datetime
from pathlib import Path

import nets
from harness import Bench, wait_until


def children_of(process: int) -> list[int]:
    return [int(child) for child in Path(f"/proc/{process}/task/{process}/children").read_text().split()]


def megabytes(process: int, field: str) -> float:
    """Rss counts the pages of the binary in each process; Pss shares them out."""
    with contextlib.suppress(OSError, IndexError):
        return int(Path(f"/proc/{process}/smaps_rollup").read_text().split(f"\n{field}:")[1].split()[0]) * 1024 / 1e6
    return 0


def cpu_seconds(processes: list[int]) -> float:
    return sum(int(Path(f"/proc/{process}/schedstat").read_text().split()[0]) for process in processes) / 1e9


def first_firing_s(bench: Bench, net: str, flags: str) -> float:
    began = time.time()
    bench.lsga(f"run {net} {flags} --firings 1 --trace trace")
    first = json.loads((bench.scratch / "trace").read_text().splitlines()[0])
    return datetime.fromisoformat(first["time"]).timestamp() - began


def processes(bench: Bench) -> None:
    """Rings with one process for each transition."""
    print()
    for size in (64, 250):
        net = bench.file("ring.net", nets.ring(size))
        start = statistics.median(first_firing_s(bench, net, f"--nodes {size}") for _ in range(bench.rounds))
        shutil.rmtree(bench.scratch / "run", ignore_errors=True)
        with bench.background(bench.program, *f"run {net} --nodes {size} --dir run --log info --json".split()) as run:
            wait_until((bench.scratch / "run/control.json").exists)
            wait_until(lambda: bench.lsga("status --dir run")["firings"] > 5000)
            nodes = children_of(run.pid)
            resident, shared = (max(megabytes(node, field) for node in nodes) for field in ("Rss", "Pss"))
            bench.lsga("pause --dir run")
            time.sleep(2)
            before = cpu_seconds([run.pid, *nodes])
            time.sleep(10)
            idle = (cpu_seconds([run.pid, *nodes]) - before) / 10
            summary = bench.lsga("stop --dir run")
        ends = re.findall(r'link up node="(n\d+)" peer="(n\d+)"', (bench.scratch / "log").read_text())
        between_nodes = len({frozenset(pair) for pair in ends})
        print(
            f"{len(nodes)} processes: first firing after {start:.2f} s; "
            f"at most {resident:.1f} MB Rss and {shared:.1f} MB Pss each"
        )
        print(
            f"  {between_nodes} connected pairs for {size} channels; "
            f"idle, {idle:.1%} of a core in all; tokens at the end: {sum(summary['marking'].values())}"
        )


def recoveries(bench: Bench, command: str, fault: str, flags: str) -> list[float]:
    summary = bench.lsga(f"{command} --faults {bench.file('faults.toml', fault)} {flags}")
    return [fault["recovery"] * 1000 for fault in summary["experiment"]["faults"] if fault["recovery"] is not None]


def recovery(bench: Bench) -> None:
    """How soon firing resumes, on a ring of three processes."""
    run = f"run {bench.file('ring.net', nets.ring(3))}"
    kills = recoveries(
        bench, run, "repeat = '500ms'\n[[fault]]\nkind = 'kill'\nnodes = ['n1']\nat = '200ms'", "--duration 10s"
    )
    print(
        f"\nafter {len(kills)} kills, firing resumed in {statistics.median(kills):.0f} ms (median), "
        f"{max(kills):.0f} ms at most"
    )
    cut = recoveries(
        bench, run, "[[fault]]\nkind = 'partition'\nnodes = ['n1']\nat = '1s'\nfor = '60s'", "--duration 64s"
    )
    print(f"after a partition of 60 s, firing resumed in {cut[0]:.0f} ms")


def simulated(bench: Bench) -> None:
    """Large and far-flung clusters, in virtual time."""
    print("\nSIMULATED: a ring with a token at every tenth node")
    for size, latency_us in ((10, 100), (1000, 100), (10, 40_000), (1000, 40_000)):
        tokens = "".join(f"pl p{place} (1)\n" for place in range(10, size, 10))
        net = bench.file("ring.net", nets.ring(size) + tokens)
        simulate = f"simulate {net} --nodes {size} --latency {latency_us}us --seed 1"
        duration_us = latency_us * 400 + 300_000
        summary = bench.lsga(f"{simulate} --duration {duration_us}us")
        kill = f"[[fault]]\nkind = 'kill'\nnodes = ['n1']\nat = '{latency_us * 20}us'\nfor = '{latency_us * 20}us'"
        (resumed,) = recoveries(bench, simulate, kill, f"--duration {latency_us * 100 + 100_000}us")
        counted = bench.lsga(f"{simulate} --duration {duration_us}us --check counts")
        ordered_rate, counted_rate = (
            run["firings"] / (run["seconds"] + run["drain_seconds"]) for run in (summary, counted)
        )
        print(
            f"  {size:5} nodes, {latency_us / 1000:4} ms apart: {ordered_rate:10,.0f} firings/s, "
            f"{counted_rate:10,.0f} under counts; a killed node fires again in {resumed:.0f} ms"
        )


def planner(bench: Bench) -> None:
    """The largest jobs of the planner."""
    print()
    jobs = {
        "explore Kanban with 5 cards": ["explore", bench.file("kanban.net", nets.kanban(5)), "--json"],
        "verify the long M, auto": ["verify", bench.file("long-m.net", nets.long_m())],
        "verify the long M, replicate": ["verify", "long-m.net", "--strategy", "replicate"],
        "load and plan a million transitions, .net": ["plan", "million.net"],
        "the same, from 270 MB of PNML": ["plan", "million.pnml"],
    }
    for name, arguments in jobs.items():
        # Not sooner, since a child's peak memory starts at its parent's.
        if "million.net" in arguments:
            bench.output(
                bench.program, "convert", bench.file("million.net", nets.ring(1_000_000)), "-o", "million.pnml"
            )
        began = time.perf_counter()
        job = subprocess.Popen([bench.program, *arguments], cwd=bench.scratch, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(job.pid, 0)
        job.returncode = os.waitstatus_to_exitcode(status)
        print(
            f"{name}: {time.perf_counter() - began:.2f} s, {usage.ru_maxrss * 1024 / 1e6:.0f} MB, exit {job.returncode}"
        )


def soak(bench: Bench) -> None:
    """Ten minutes under chaos. It runs only when it is named."""
    print("\nminute   nodes' Rss   coordinator's Rss   disk (the most of each minute, in MB)")
    with bench.background(
        bench.program, *"run example:kitchen --nodes 4 --chaos --seed 1 --dir soak --json".split()
    ) as run:
        for minute in range(1, 11):
            peaks = [0.0, 0.0, 0.0]
            for _ in range(60):
                time.sleep(1)
                disk = 0
                for file in (bench.scratch / "soak").rglob("*"):
                    with contextlib.suppress(OSError):
                        disk += file.stat().st_size
                now = [
                    sum(megabytes(node, "Rss") for node in children_of(run.pid)),
                    megabytes(run.pid, "Rss"),
                    disk / 1e6,
                ]
                peaks = list(map(max, peaks, now))
            print(f"{minute:6} {peaks[0]:12.1f} {peaks[1]:19.1f} {peaks[2]:6.1f}", flush=True)
        run.send_signal(signal.SIGINT)
        summary = json.loads(run.communicate()[0])
    print(f"{summary['firings']:,} firings, {summary['experiment']['injected']} faults, {summary['restarts']} restarts")
