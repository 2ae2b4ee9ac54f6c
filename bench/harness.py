"""Starts lsga and its baselines, and takes medians of interleaved rounds."""

import contextlib
import json
import os
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", HERE.parent / "target")).resolve()
BASELINES = TARGET / "release/baselines"

Summary = dict[str, Any]


def build(folder: Path, *flags: str) -> None:
    subprocess.run(["cargo", "build", "--release", "--locked", "--target-dir", TARGET, *flags], cwd=folder, check=True)


@contextlib.contextmanager
def pinned(is_pinned: bool) -> Iterator[None]:
    """Every process that starts meanwhile inherits the one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)} if is_pinned else cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def wait_until(holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + 120
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.05)


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def spread(values: list[float]) -> str:
    """The least and the most, as shares of the median."""
    return "-".join(f"{value / statistics.median(values):.2f}" for value in (min(values), max(values)))


def print_medians(title: str, samples: dict[str, list[float]], decimals: int = 0) -> None:
    print(f"\n{title}")
    for name, values in samples.items():
        print(f"  {name:50}{statistics.median(values):14,.{decimals}f}  ({spread(values)})")


def verdict(name: str, value: float, least: float | None = None, most: float | None = None) -> None:
    """Prints a figure, and whether it meets its target if it has one."""
    target = ""
    if least is not None:
        target = f"  at least {least:.3g}: {'met' if value >= least else 'MISSED'}"
    if most is not None:
        target = f"  at most {most:.3g}: {'met' if value <= most else 'MISSED'}"
    print(f"  {name:50}{value:14,.2f}{target}", flush=True)


@dataclass
class Bench:
    scratch: Path
    rounds: int
    seconds: float
    open_cases: int
    program: Path
    examples: Path | None
    against: Path | None

    def example(self, name: str) -> Path:
        """Builds it, unless the examples were given."""
        if self.examples:
            return self.examples / name
        build(HERE.parent, "--example", name)
        return TARGET / "release/examples" / name

    def file(self, name: str, text: str) -> str:
        (self.scratch / name).write_text(text, encoding="utf-8")
        return name

    def output(self, *command: str | Path) -> str:
        environment = {**os.environ, "TMPDIR": str(self.scratch)}
        done = subprocess.run(command, cwd=self.scratch, env=environment, capture_output=True, text=True)
        if done.returncode != 0:
            sys.exit(f"{command} failed:\n{done.stdout}{done.stderr}")
        return done.stdout

    @contextlib.contextmanager
    def background(self, *command: str | Path, log: str = "log") -> Iterator["subprocess.Popen[str]"]:
        """Its standard error goes to the file `log`."""
        with (self.scratch / log).open("w") as errors:
            process = subprocess.Popen(
                command, cwd=self.scratch, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors, text=True
            )
        try:
            yield process
        finally:
            with process:
                process.kill()

    def lsga(self, arguments: str) -> Summary:
        summary: Summary = json.loads(self.output(self.program, *arguments.split(), "--json"))
        return summary

    def lsga_rate(self, net: str, flags: str) -> float:
        """The drain counts, since the online check may lag behind the nodes by a whole backlog."""
        summary = self.lsga(f"run {net} {flags} --duration {round(self.seconds * 1000)}ms")
        if not (summary["firings"] and summary["trace_legal"] is not False and summary["tokens_conserved"]):
            sys.exit(f"{net} did not run as it should: {summary}")
        return float(summary["firings"] / (summary["seconds"] + summary["drain_seconds"]))

    def rust_rate(self, name: str, argument: str = "") -> float:
        return float(self.output(BASELINES, name, argument, str(self.seconds)))

    def python_rate(self, name: str, size: int) -> float:
        return float(self.output(sys.executable, HERE / "baselines/engines.py", name, str(size), str(self.seconds)))

    def nats_rate(self) -> float:
        port = free_port()
        with self.background("nats-server", "--addr", "127.0.0.1", "--port", str(port)):
            wait_until(lambda: is_listening(port))
            return self.rust_rate("nats", f"127.0.0.1:{port}")

    def erlang_rate(self) -> float:
        self.output("erlc", HERE / "baselines/hop.erl")
        port, cookie = free_port(), os.urandom(8).hex()
        # Without the port mapper, and with no scheduler spinning, which on one core would starve the other node.
        erl = f"erl -noshell -setcookie {cookie} -start_epmd false -erl_epmd_port {port}"
        erl += " +sbwt none +sbwtdcpu none +sbwtdio none"
        with self.background(*f"{erl} -name echo@127.0.0.1 -kernel inet_dist_use_interface {{127,0,0,1}}".split()):
            wait_until(lambda: is_listening(port))
            ping = f"{erl} -name ping@127.0.0.1 -dist_listen false -run hop ping echo@127.0.0.1 {self.seconds:.3f}"
            return float(self.output(*ping.split()))

    def compare(self, title: str, cases: dict[str, Callable[[], float]], *ratios: tuple[str, str]) -> None:
        """Prints each case's median and range, pinned and unpinned, and then ratios of the medians."""
        samples: dict[tuple[str, bool], list[float]] = {}
        for _ in range(self.rounds):
            for is_pinned in (True, False):
                for name, measure in cases.items():
                    with pinned(is_pinned):
                        samples.setdefault((name, is_pinned), []).append(measure())
        median = {key: statistics.median(values) for key, values in samples.items()}
        print(f"\n{title:52}{'one core':>14}{'':14}{'unpinned':>14}")
        for name in cases:
            spreads = {pin: spread(samples[name, pin]) for pin in (True, False)}
            print(
                f"  {name:50}" + "".join(f"{median[name, pin]:14,.0f}  ({spreads[pin]:>9}) " for pin in (True, False))
            )
        for top, bottom in ratios:
            print(
                f"  {top + ' / ' + bottom:50}"
                + "".join(f"{median[top, pin] / median[bottom, pin]:14,.2f}{'':14}" for pin in (True, False))
            )
