"""A run that waits for cases, and a lean HTTP client for it."""

import asyncio
import contextlib
import json
import os
import subprocess
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from harness import Bench, free_port, is_listening, wait_until
from load import Data, Timing, data_of, expect, finished, numbers, offer

SUBMIT_AND_WAIT = "/api/cases?wait=300s"


def result_of(number: int, data: Data) -> dict[str, Any]:
    return {"case": str(number), "state": "done", "marking": {"p3": 1}, "data": data}


@dataclass
class Connection:
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter
    token: str

    async def call(self, route: str, body: object = None) -> Any:
        """A POST if there is a body, and otherwise a GET."""
        method = "GET" if body is None else "POST"
        content = "" if body is None else json.dumps(body, separators=(",", ":"))
        self.writer.write(
            f"{method} {route} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {self.token}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(content)}\r\n\r\n{content}".encode()
        )
        head = (await self.reader.readuntil(b"\r\n\r\n")).lower()
        reply = await self.reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
        if not head.startswith(b"http/1.1 200"):
            raise RuntimeError(f"{method} {route}: {head.splitlines()[0].decode()}: {reply.decode()}")
        return json.loads(reply)

    async def run_case(self) -> None:
        """For a run whose steps note that they ran."""
        number = next(numbers)
        result = await self.call(SUBMIT_AND_WAIT, {"case": str(number), "data": data_of(number)})
        expect(result, result_of(number, finished(number)))

    async def run_array(self, size: int) -> None:
        """For a run whose steps have no work."""
        batch = [next(numbers) for _ in range(size)]
        results = await self.call(SUBMIT_AND_WAIT, [{"case": str(number), "data": data_of(number)} for number in batch])
        expect(results, [result_of(number, data_of(number)) for number in batch])


@dataclass
class Server:
    process: "subprocess.Popen[str]"
    port: int
    token: str

    @contextlib.asynccontextmanager
    async def connect(self) -> AsyncIterator[Connection]:
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        with contextlib.closing(writer):
            yield Connection(reader, writer, self.token)

    def call(self, route: str, body: object = None) -> Any:
        async def once() -> Any:
            async with self.connect() as connection:
                return await connection.call(route, body)

        return asyncio.run(once())

    def load(self, in_flight: int, is_over: Callable[[], bool], array: int | None = None) -> Timing:
        """Keeps requests in flight, each of one case or of an array of so many, and checks every result."""

        async def run() -> Timing:
            async with contextlib.AsyncExitStack() as stack:
                lanes = [await stack.enter_async_context(self.connect()) for _ in range(in_flight)]
                requests = [partial(lane.run_array, array) if array else lane.run_case for lane in lanes]
                return await offer(list(requests), is_over)

        return asyncio.run(run())


@contextlib.contextmanager
def serve(bench: Bench, name: str, arguments: str) -> Iterator[Server]:
    """Starts or resumes the run in the folder `name`. Its log is `name.log`."""
    port = free_port()
    token = os.urandom(32).hex()
    flags = f"run {arguments} --dir {name} --ui {port} --json".split()
    with bench.background("env", f"LSGA_TOKEN={token}", bench.program, *flags, log=f"{name}.log") as process:
        wait_until(lambda: is_listening(port) or process.poll() is not None)
        if process.poll() is not None:
            raise RuntimeError((bench.scratch / f"{name}.log").read_text())
        yield Server(process, port, token)
