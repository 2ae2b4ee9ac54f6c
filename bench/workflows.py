"""Cases a second, and the time for one, beside DBOS and NATS JetStream."""

import contextlib
import dataclasses
import json
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial

import nets
import services
from client import Server, result_of, serve
from harness import HERE, Bench, print_medians, verdict
from load import STEPS, Timing, after, data_of, expect, finished

IN_FLIGHT = 32
# For each second of `--seconds`.
FILE_CASES = 40_000
WORKER = [sys.executable, str(HERE / "worker.py")]


def run_arguments(bench: Bench, name: str, work: str) -> str:
    actions = "".join(f"[actions.{label}]\n{work}\nconcurrency = 1024\n" for label in STEPS)
    config = bench.file(f"{name}.toml", f"version = 2\n[cases]\n{actions}")
    return f"{bench.file('steps.net', nets.STEPS)} --config {config} --nodes 3 --fsync"


def json_lines(bench: Bench, name: str) -> list[object]:
    return [json.loads(line) for line in (bench.scratch / name).read_text().splitlines()]


def file_rate(bench: Bench, arguments: str, count: int) -> float:
    """Of the whole command."""
    (bench.scratch / "results.jsonl").unlink(missing_ok=True)
    began = time.perf_counter()
    summary = bench.lsga(f"run {arguments} --cases cases.jsonl --results results.jsonl")
    seconds = time.perf_counter() - began
    expect([summary["nodes"], summary["firings"]], [3, count * len(STEPS)])
    expect(json_lines(bench, "results.jsonl"), [result_of(number, finished(number)) for number in range(1, count + 1)])
    return count / seconds


def write_inputs(bench: Bench, count: int) -> None:
    """The cases, and the jobs that a worker would get for them."""
    with (bench.scratch / "cases.jsonl").open("w") as cases, (bench.scratch / "jobs.jsonl").open("w") as jobs:
        for number in range(1, count + 1):
            data = data_of(number)
            print(json.dumps(data, separators=(",", ":")), file=cases)
            for label in STEPS:
                job = {"id": number, "label": label, "transition": label, "key": f"{number:032}", "attempt": 1}
                print(json.dumps(job | {"case": str(number), "data": data}, separators=(",", ":")), file=jobs)


def bare_rate(bench: Bench, count: int) -> float:
    """One worker between two pipes, unbuffered as it is under lsga."""
    began = time.perf_counter()
    bench.output("sh", "-c", 'cat jobs.jsonl | PYTHONUNBUFFERED=1 "$@" | cat > answers.jsonl', "sh", *WORKER)
    seconds = time.perf_counter() - began
    answers = [{"id": number, "data": {label: 1}} for number in range(1, count + 1) for label in STEPS]
    expect(json_lines(bench, "answers.jsonl"), answers)
    return count / seconds


def over_http(server: Server, in_flight: int, seconds: float) -> Timing:
    return server.load(in_flight, after(seconds))


def cases(bench: Bench) -> None:
    """Three-step cases, beside DBOS on PostgreSQL and NATS JetStream."""
    count = max(1, round(FILE_CASES * bench.seconds))
    write_inputs(bench, count)
    variants = {
        "Python": (bench, f"worker = {json.dumps(WORKER)}\nprocesses = 1"),
        "Rust": (dataclasses.replace(bench, program=bench.example("bench_steps")), "function = true"),
    }
    batches: dict[str, Callable[[], float]] = {"the bare worker": partial(bare_rate, bench, count)}
    systems: dict[str, services.Measure] = {}
    rates: dict[str, list[float]] = {}
    latencies: dict[str, list[float]] = {}
    with contextlib.ExitStack() as stack:
        for language, (variant, work) in variants.items():
            arguments = run_arguments(variant, language, work)
            batches[f"lsga, {language}, file"] = partial(file_rate, variant, arguments, count)
            server = stack.enter_context(serve(variant, language, arguments))
            systems[f"lsga, {language}, HTTP"] = partial(over_http, server)
        for name, service in (("DBOS", services.postgresql), ("NATS", services.jetstream)):
            port = stack.enter_context(service(bench))
            systems[name] = stack.enter_context(services.peer(bench, name.lower(), port))
        for measure in systems.values():
            measure(IN_FLIGHT, bench.seconds / 2)
        for _ in range(bench.rounds):
            for name, batch in batches.items():
                rates.setdefault(name, []).append(batch())
            for name, measure in systems.items():
                rates.setdefault(name, []).append(measure(IN_FLIGHT, bench.seconds).per_second)
                latencies.setdefault(name, []).append(measure(1, bench.seconds / 4).median_ms)
    print_medians(f"cases/s: a file of {count:,}, or {IN_FLIGHT} in flight", rates)
    print_medians("ms for a case, one at a time", latencies, decimals=2)
    print_ratios(rates, latencies)


def print_ratios(rates: dict[str, list[float]], latencies: dict[str, list[float]]) -> None:
    rate = {name: statistics.median(values) for name, values in rates.items()}
    latency = {name: statistics.median(values) for name, values in latencies.items()}
    file = "lsga, Python, file"
    http = "lsga, Python, HTTP"
    print("\nratios of the medians, with the Python worker")
    verdict("file / DBOS", rate[file] / rate["DBOS"], least=50)
    verdict("file / the bare worker", rate[file] / rate["the bare worker"], least=1 / 5)
    verdict("HTTP / DBOS", rate[http] / rate["DBOS"], least=10)
    verdict("latency / DBOS's", latency[http] / latency["DBOS"], most=1 / 3)
    verdict("file / NATS", rate[file] / rate["NATS"])
    verdict("HTTP / NATS", rate[http] / rate["NATS"])
    verdict("latency / NATS's", latency[http] / latency["NATS"])
