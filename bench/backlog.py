"""What very many open cases cost."""

import json
import os
import signal
import statistics
import time
from pathlib import Path

import nets
from client import Server, serve
from footprint import children_of
from harness import Bench, print_medians, verdict, wait_until
from load import DATA_BYTES, after, data_of, expect

SUBMIT_ARRAY = 2000
# Other cases come in arrays too, so that the client is not what limits their rate.
OTHERS_ARRAY = 250
OTHERS_IN_FLIGHT = 4
COMPACTION_PATIENCE_S = 120
# Ended cases are soon forgotten, so that the memory is that of the open ones.
CONFIG = """version = 2
[cases]
max_open = 10000000
keep = "1s"
[actions.b]
when = "!case.startsWith('waiting')"
[actions.expire]
after = "2d"
"""


def memory_bytes(server: Server, field: str) -> int:
    """Summed over the coordinator and the nodes. VmRSS is resident now, and VmHWM the most that ever was."""
    processes = [server.process.pid, *children_of(server.process.pid)]
    statuses = (Path(f"/proc/{process}/status").read_text() for process in processes)
    return sum(int(status.split(f"\n{field}:")[1].split()[0]) * 1024 for status in statuses)


def snapshots(bench: Bench) -> list[tuple[int, int]]:
    """The milliseconds and bytes of each that the full run has logged."""
    whole_lines = (bench.scratch / "full.log").read_text().split("\n")[:-1]
    entries = (json.loads(line) for line in whole_lines if "wrote a snapshot" in line)
    return [(int(entry["ms"]), int(entry["bytes"])) for entry in entries]


def fill(server: Server, count: int) -> None:
    for first in range(0, count, SUBMIT_ARRAY):
        batch = range(first, min(first + SUBMIT_ARRAY, count))
        server.call("/api/cases", [{"case": f"waiting-{number}", "data": data_of(number)} for number in batch])


def check_waiting(server: Server, count: int) -> None:
    """All are open and in the timer's place, and a sample of them have their data and their timer."""
    wait_until(lambda: server.call("/api/status")["marking"].get("p1") == count)
    wait_until(lambda: server.call("/api/status")["cases"]["open"] == count)
    for number in {*range(0, count, max(1, count // 20)), count - 1}:
        case = server.call(f"/api/cases/waiting-{number}")
        expect([case["state"], case["marking"], case["data"]], ["open", {"p1": 1}, data_of(number)])
        expect(any(waiting["for"] == "timer" for waiting in case["waiting"]), True)


def holder_of(server: Server) -> int:
    """The process of the node that has been sent the most tokens."""
    name = max(server.call("/api/status")["links"], key=lambda link: link["sent"])["to"]
    nodes = children_of(server.process.pid)
    return next(node for node in nodes if name in Path(f"/proc/{node}/cmdline").read_text().split("\0"))


def seconds_to_next_case(server: Server, since: float) -> float:
    server.load(1, lambda: True, array=1)
    return time.perf_counter() - since


def compare_rates(bench: Bench, empty: Server, full: Server) -> float:
    """Gives the longest that a request to the full run took, in ms."""
    rates: dict[str, list[float]] = {"with none open": [], "with them open": []}
    longest_ms = 0.0
    for _ in range(bench.rounds):
        for samples, server in zip(rates.values(), (empty, full), strict=True):
            timing = server.load(OTHERS_IN_FLIGHT, after(bench.seconds), OTHERS_ARRAY)
            samples.append(timing.per_second * OTHERS_ARRAY)
            if server is full:
                longest_ms = max(longest_ms, timing.longest_ms)
    print_medians("other cases/s through the same nodes", rates)
    without, beside = map(statistics.median, rates.values())
    verdict("with / without", beside / without, least=0.5)
    return longest_ms


def compact(bench: Bench, full: Server, earlier: int, longest_ms: float) -> None:
    """Sends other cases until a snapshot after the `earlier` ones holds all the open cases."""

    def has_compacted() -> bool:
        return any(size >= bench.open_cases * DATA_BYTES for _, size in snapshots(bench)[earlier:])

    is_late = after(COMPACTION_PATIENCE_S)
    timing = full.load(OTHERS_IN_FLIGHT, lambda: has_compacted() or is_late(), OTHERS_ARRAY)
    pause_ms, size = max(snapshots(bench))
    print("\ncompaction" if has_compacted() else "\ncompaction (NO snapshot of all the open cases was seen)")
    verdict(f"ms for the slowest snapshot, of {size / 1e6:,.0f} MB", pause_ms)
    verdict("ms for the slowest request", max(longest_ms, timing.longest_ms))


def million(bench: Bench) -> None:
    """A million open cases that wait on timers."""
    count = bench.open_cases
    net = bench.file("timers.net", nets.STEPS + "tr expire p1 -> expired\n")
    config = bench.file("timers.toml", CONFIG)
    arguments = f"{net} --config {config} --nodes 3 --fsync --log debug --log-format json"
    with serve(bench, "full", arguments) as full:
        began = time.perf_counter()
        fill(full, count)
        check_waiting(full, count)
        print(f"\n{count:,} cases were waiting after {time.perf_counter() - began:.1f} s")
        verdict("kB resident for each, once they wait", memory_bytes(full, "VmRSS") / count / 1000, most=1.5)
        earlier = len(snapshots(bench))
        with serve(bench, "empty", arguments) as empty:
            longest_ms = compare_rates(bench, empty, full)
        compact(bench, full, earlier, longest_ms)
        print("\nkB resident for each, after that")
        verdict("steady", memory_bytes(full, "VmRSS") / count / 1000, most=1.5)
        verdict("peak", memory_bytes(full, "VmHWM") / count / 1000, most=1.5)

        holder = holder_of(full)
        killed = time.perf_counter()
        os.kill(holder, signal.SIGKILL)
        print("\nseconds from a SIGKILL until a new case is done")
        verdict("of the node that holds them", seconds_to_next_case(full, killed), most=10)
        check_waiting(full, count)
        expect(sum(node["restarts"] for node in full.call("/api/status")["nodes"]), 1)

        processes = [*children_of(full.process.pid), full.process.pid]
        killed = time.perf_counter()
        for process in processes:
            os.kill(process, signal.SIGKILL)
    with serve(bench, "full", arguments) as resumed:
        verdict("of the whole run", seconds_to_next_case(resumed, killed), most=10)
        check_waiting(resumed, count)
        print("\nkB resident for each, in the resumed run")
        verdict("steady", memory_bytes(resumed, "VmRSS") / count / 1000, most=1.5)
        verdict("peak", memory_bytes(resumed, "VmHWM") / count / 1000, most=1.5)
