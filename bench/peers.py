"""The peers of `cases`. `peers.py dbos|nats PORT` answers each line `IN_FLIGHT SECONDS` with a timing."""

import asyncio
import dataclasses
import json
import sys
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from load import STEPS, Data, after, data_of, expect, finished, numbers, offer

Workflow = Callable[[Data], Awaitable[Data]]
MOST_IN_FLIGHT = 32


async def dbos_workflow(port: int) -> Workflow:
    """Called directly, with no queue to poll, and with a thread and a connection for each workflow in flight."""
    from dbos import DBOS

    DBOS(
        config={
            "name": "bench",
            "system_database_url": f"postgresql://bench@127.0.0.1:{port}/bench",
            "sys_db_pool_size": MOST_IN_FLIGHT + 8,
            # Only older versions have one.
            "run_admin_server": False,
            "enable_otlp": False,
            "log_level": "WARNING",
        }
    )

    def note(label: str, data: Data) -> Data:
        return {label: 1}

    step = DBOS.step()(note)

    def steps(data: Data) -> Data:
        for label in STEPS:
            data = data | step(label, data)
        return data

    workflow = DBOS.workflow()(steps)
    threads = ThreadPoolExecutor(MOST_IN_FLIGHT)
    loop = asyncio.get_running_loop()
    await loop.run_in_executor(threads, DBOS.launch)
    return partial(loop.run_in_executor, threads, workflow)


async def nats_workflow(port: int) -> Workflow:
    """A stream before each step and one for results. A step acknowledges its input once its output is stored."""
    import nats

    jetstream = (await nats.connect(f"nats://127.0.0.1:{port}")).jetstream()
    waiting: dict[str, asyncio.Future[Data]] = {}
    running: set[asyncio.Task[None]] = set()
    streams = [*STEPS, "results"]

    async def store(stream: str, data: Data) -> None:
        await jetstream.publish(stream, json.dumps(data).encode(), timeout=60, headers={"Nats-Msg-Id": data["id"]})

    async def handle(stream: str, message: Any) -> None:
        data = json.loads(message.data)
        if stream == "results":
            waiting.pop(data["id"]).set_result(data)
        else:
            await store(streams[streams.index(stream) + 1], data | {stream: 1})
        await message.ack()

    # The client awaits each callback, which would let a step have only one message at a time.
    async def spawn(stream: str, message: Any) -> None:
        task = asyncio.create_task(handle(stream, message))
        running.add(task)
        task.add_done_callback(running.discard)

    for stream in streams:
        await jetstream.add_stream(name=stream, subjects=[stream], storage="file")
        await jetstream.subscribe(stream, durable=stream, cb=partial(spawn, stream), manual_ack=True)

    async def workflow(data: Data) -> Data:
        result: asyncio.Future[Data] = asyncio.get_running_loop().create_future()
        waiting[data["id"]] = result
        await store(streams[0], data)
        return await asyncio.wait_for(result, 60)

    return workflow


async def main(peer: str, port: str) -> None:
    workflow = await {"dbos": dbos_workflow, "nats": nats_workflow}[peer](int(port))

    async def run_case() -> None:
        number = next(numbers)
        expect(await workflow(data_of(number)), finished(number))

    while line := await asyncio.to_thread(sys.stdin.readline):
        in_flight, seconds = line.split()
        timing = await offer([run_case] * int(in_flight), after(float(seconds)))
        print(json.dumps(dataclasses.asdict(timing)), flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
