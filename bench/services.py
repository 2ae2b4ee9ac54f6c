"""Private instances of the peers of `cases`, on the loopback."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import HERE, Bench, free_port, is_listening, wait_until
from load import Timing

# Takes how many to keep in flight, and for how many seconds.
Measure = Callable[[int, float], Timing]


@contextlib.contextmanager
def postgresql(bench: Bench) -> Iterator[int]:
    """With its default settings, which sync every commit. Gives the port."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if found is None:
        sys.exit("cases needs PostgreSQL: see docs/performance.md")
    tools = Path(found).resolve().parent
    # It refuses to run as root, and another user may be unable to reach the scratch folder.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/var/tmp" if user else bench.scratch) as folder:
        if os.stat(folder).st_dev != os.stat(bench.scratch).st_dev:
            sys.exit(f"{folder} and {bench.scratch} are on different file systems: use --scratch /var/tmp")
        if user:
            shutil.chown(folder, user)
        create = [str(tools / "initdb"), "-D", folder, *"-U bench -A trust -E UTF8 --no-locale --no-sync".split()]
        subprocess.run(create, user=user, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        port = free_port()
        address = ["-h", "127.0.0.1", "-p", str(port)]
        start = [str(tools / "postgres"), "-D", folder, "-k", "", *address]
        with subprocess.Popen(start, user=user, cwd=folder, stderr=subprocess.DEVNULL) as server:
            try:
                wait_until(lambda: subprocess.run([tools / "pg_isready", "-q", *address]).returncode == 0)
                bench.output(tools / "createdb", *address, "-U", "bench", "bench")
                yield port
            finally:
                server.send_signal(signal.SIGINT)


@contextlib.contextmanager
def jetstream(bench: Bench) -> Iterator[int]:
    """Syncs every message. Gives the port."""
    port = free_port()
    settings = f'listen: "127.0.0.1:{port}"\njetstream {{ store_dir: "jetstream", sync_interval: always }}\n'
    # The one from pip, since Debian 12's is too old to have `sync_interval`.
    server = shutil.which("nats-server", path=Path(sys.executable).parent) or "nats-server"
    with bench.background(server, "--config", bench.file("nats.conf", settings), log="nats.log") as process:
        wait_until(lambda: is_listening(port) or process.poll() is not None)
        if process.poll() is not None:
            sys.exit((bench.scratch / "nats.log").read_text())
        yield port


@contextlib.contextmanager
def peer(bench: Bench, name: str, port: int) -> Iterator[Measure]:
    """In a process of its own, which stays warm between rounds."""
    command = [sys.executable, str(HERE / "peers.py"), name, str(port)]
    # DBOS reads variables that would connect it to its makers' service.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("DBOS")}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=bench.scratch, env=environment, stdin=pipe, stdout=pipe, text=True) as process:

        def measure(in_flight: int, seconds: float) -> Timing:
            assert process.stdin and process.stdout
            print(in_flight, seconds, file=process.stdin, flush=True)
            line = process.stdout.readline()
            if not line:
                sys.exit(f"the peer {name} failed")
            return Timing(**json.loads(line))

        try:
            yield measure
        finally:
            process.kill()
