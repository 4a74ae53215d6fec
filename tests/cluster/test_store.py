"""The JetStream store against real servers, with answers lost and owners replaced at each step."""

import asyncio
import itertools
import os

import pytest

from curvewatch.storage.jetstream.connection import NoAnswer
from curvewatch.storage.jetstream.layout import open_layout, subject_of
from curvewatch.storage.jetstream.log import MARKS_KEPT, FencedLog
from curvewatch.storage.jetstream.store import JetStreamStore
from curvewatch.storage.store import StoreRefused, WriteFailed
from tests.cluster.harness import Cluster

PARTITIONS = 20
# With messages of 16 kB, this takes three.
LARGE = os.urandom(40_000)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("nats"), config="max_payload: 16KB") as cluster:

        async def create():
            async with cluster.connect() as connection:
                await open_layout(connection, PARTITIONS)

        asyncio.run(create())
        cluster.unused = iter(range(PARTITIONS))
        yield cluster


@pytest.fixture
def run(cluster):
    """Runs a story on a partition of its own. It is given two connections."""

    async def tell(story):
        async with cluster.connect() as one, cluster.connect() as other, asyncio.timeout(90):
            await story(one, other, next(cluster.unused))

    return lambda story: asyncio.run(tell(story))


async def take(connection, partition):
    """A new owner's log and store, and what it finds. A manifest here is its position in text."""
    log = FencedLog(connection, partition, "node")
    while not log.epoch:
        try:
            await log.claim(lambda node: True)
        except WriteFailed:
            assert not log.lost
    store = JetStreamStore(log)
    position = int(await store.manifest() or 0)
    checkpoints = sorted([state async for state in store.checkpoints()])
    return log, store, (checkpoints, [record async for _, record in store.records(position)])


def intercept(connection, step, action):
    """Have `action(send)` make the connection's request number `step` from now."""
    real, steps = connection.request, itertools.count()

    async def request(*arguments):
        if next(steps) == step:
            return await action(lambda: real(*arguments))
        return await real(*arguments)

    connection.request = request


@pytest.mark.parametrize("fate", ["request lost", "answer lost", "request late"])
def test_an_append_of_unknown_outcome_is_stored_once(run, fate):
    async def story(one, other, partition):
        _, store, _ = await take(one, partition)
        late = []

        async def fail(send):
            if fate == "answer lost":
                await send()
            elif fate == "request late":
                late.append(send)
            raise NoAnswer

        for step in range(3):
            intercept(one, step, fail)
            assert await store.append(LARGE + bytes([step])) == step + 1
            if late:
                await late.pop()()
        *_, (_, records) = await take(other, partition)
        assert records == [LARGE + bytes([step]) for step in range(3)]

    run(story)


@pytest.mark.parametrize("step", range(10))
def test_an_owner_that_is_replaced_at_any_step_does_no_harm(run, step):
    async def story(one, other, partition):
        log, store, _ = await take(one, partition)
        await store.append(b"first")
        await store.save({"a": b"a at 1"})
        await store.compact(1, b"1")
        found = []

        async def pause_for_a_takeover(send):
            _, successor, state = await take(other, partition)
            found.append(state)
            position = await successor.append(b"successor's")
            await successor.save({"b": b"b by successor"})
            await successor.compact(position, b"%d" % position)
            await successor.append(b"last")
            return await send()

        intercept(one, step, pause_for_a_takeover)
        acknowledged = []

        async def work():
            acknowledged.append(await store.append(LARGE))
            await store.save({"a": b"a at 2"})
            await store.compact(2, b"2")
            while True:
                await log.confirm()

        with pytest.raises(WriteFailed, match="another node has taken over"):
            await work()
        [(checkpoints, records)] = found
        whole = [([b"a at 1"], [LARGE]), ([b"a at 2"], [])]
        assert (checkpoints, records) in (whole if acknowledged else [([b"a at 1"], []), *whole])
        *_, final = await take(other, partition)
        assert final == ([*checkpoints, b"b by successor"], [b"last"])

    run(story)


def test_a_live_owner_keeps_its_partition_until_it_lets_go(run):
    async def story(one, other, partition):
        _, store, _ = await take(one, partition)
        rival = FencedLog(other, partition, "rival")
        with pytest.raises(WriteFailed, match="another node owns"):
            await rival.claim(lambda node: node != "node")
        assert await store.append(b"still mine") == 1
        await store.close()
        await rival.claim(lambda node: False)
        assert rival.head.position == 1

    run(story)


def test_idle_filters_and_reads_leave_nothing_behind(run, cluster):
    async def story(one, other, partition):
        log, store, _ = await take(one, partition)
        states = {}
        # Each round leaves one more filter idle, in a blob that is otherwise out of date.
        for idle in range(20):
            changed = {f"f{n}": b"%02d" % n + os.urandom(998) for n in range(idle, 20)}
            position = await store.append(LARGE)
            await store.save(changed | {"f0": None})
            await store.compact(position, b"%d" % position)
            states |= changed
        for _ in range(MARKS_KEPT + 10):
            await log.confirm()
        stored = (await one.api(f"STREAM.INFO.CURVEWATCH_{partition}"))["state"]
        assert stored["messages"] < 50
        assert stored["bytes"] < 2 * 20_000 + 10_000
        del states["f0"]
        *_, found = await take(other, partition)
        assert found == (sorted(states.values()), [])

    run(story)


def test_a_missing_record_is_refused_and_not_skipped(run):
    async def story(one, other, partition):
        _, store, _ = await take(one, partition)
        for record in (b"one", b"two", b"three"):
            await store.append(record)
        journal = subject_of(partition, "journal")
        await one.api(f"STREAM.PURGE.CURVEWATCH_{partition}", filter=journal, keep=2)
        await asyncio.sleep(0.5)  # for the replicas to follow
        with pytest.raises(StoreRefused, match="journal record 1 is missing"):
            await take(other, partition)

    run(story)
