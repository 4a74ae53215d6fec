"""Real NATS servers and curvewatch nodes on loopback, for the tests and the benchmark."""

import asyncio
import itertools
import json
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager

from curvewatch.cluster.placement import partition_of
from curvewatch.storage.jetstream.connection import (
    Connection,
    JetStreamError,
    NoAnswer,
    Servers,
)
from curvewatch.storage.jetstream.layout import stream_name
from tests.harness import Server, free_port, require, wait_for

# For a loaded machine. The benchmark measures how long recovery really takes.
DEADLINE = 90


class NatsServer:
    def __init__(self, folder, name, config):
        folder.mkdir(parents=True, exist_ok=True)
        self.name, self.folder, self.port = name, folder, free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        (folder / "nats.conf").write_text(
            f"server_name: {name}\nlisten: 127.0.0.1:{self.port}\n{config}\n"
            f"jetstream {{ store_dir: {json.dumps(str(folder))}, sync_interval: always }}\n"
        )
        self.process = None

    def start(self):
        log = self.folder / "log"
        with log.open("w") as output:
            command = [require("nats-server"), "-c", self.folder / "nats.conf"]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)

        def ready():
            assert self.process.poll() is None, log.read_text()
            return "Server is ready" in log.read_text()

        wait_for(ready, "NATS to start", DEADLINE)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Cluster:
    """NATS servers that sync every write, and the nodes that `add_nodes` starts on them."""

    def __init__(self, folder, servers=3, config=""):
        self.folder = folder
        self.nodes = []
        self.nats = []
        self._servers, self._config = servers, config

    def __enter__(self):
        for tries_left in (2, 1, 0):
            try:
                self._start_nats()
                break
            except BaseException as error:
                self.__exit__()
                # A port that was free can be taken before its server listens.
                if not tries_left or "address already in use" not in str(error):
                    raise
        return self

    def __exit__(self, *_):
        with ExitStack() as stack:
            for process in (*self.nats, *self.nodes):
                if process.process:
                    stack.callback(process.kill)

    def _start_nats(self):
        ports = [free_port() for _ in range(self._servers)]
        routes = ", ".join(f"nats://127.0.0.1:{port}" for port in ports)
        self.nats = []
        for n, port in enumerate(ports):
            peers = f"cluster {{ name: test, listen: 127.0.0.1:{port}, routes: [{routes}] }}"
            config = f"{self._config}\n{peers if len(ports) > 1 else ''}"
            self.nats.append(NatsServer(self.folder / f"nats-{n}", f"nats-{n}", config))
        for server in self.nats:
            server.start()

    @property
    def urls(self):
        return ",".join(server.url for server in self.nats)

    def add_nodes(self, count, *flags, urls=None, **options):
        """Start nodes at the same moment."""
        numbers = range(len(self.nodes), len(self.nodes) + count)
        new = [
            Node(self.folder / f"node-{n}", "--nats", urls or self.urls, *flags, **options)
            for n in numbers
        ]
        self.nodes += new
        with ThreadPoolExecutor(count) as pool:
            return list(pool.map(Node.start, new))

    @asynccontextmanager
    async def connect(self):
        connection = Connection(Servers([s.url for s in self.nats if s.process.poll() is None]))
        await connection.open()
        try:
            yield connection
        finally:
            await connection.close()

    def api(self, operation, **fields):
        async def call():
            deadline = time.monotonic() + DEADLINE
            async with self.connect() as connection:
                while True:
                    try:
                        return await connection.api(operation, **fields)
                    except (NoAnswer, JetStreamError):
                        if time.monotonic() > deadline:
                            raise
                    await asyncio.sleep(0.2)

        return asyncio.run(call())

    def stream(self, partition):
        return self.api(f"STREAM.INFO.{stream_name(partition)}")

    def leader(self, partition):
        """The server that leads a partition's stream."""
        name = wait_for(lambda: self.stream(partition)["cluster"].get("leader"), "a leader")
        return next(server for server in self.nats if server.name == name)

    def stored_bytes(self):
        return sum(stream["state"]["bytes"] for stream in self.api("STREAM.LIST")["streams"])


class Node(Server):
    def pause(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def owned(self):
        """The readings taken by each filter in this node's metrics."""
        totals = (sample for sample in self.samples() if sample.name == "curvewatch_readings_total")
        return {sample.labels["filter"]: sample.value for sample in totals}


class AnyNode(Server):
    """Stands in for one server: each request goes to the next node, and scrapes to them all."""

    def __init__(self, nodes):
        self._nodes = nodes
        self._turns = itertools.cycle(nodes)
        self.url = nodes[0].url

    @property
    def http(self):
        return next(self._turns).http

    def samples(self, **labels):
        return [sample for node in self._nodes for sample in node.samples(**labels)]


def one_name_each(partitions, stem="filter"):
    """A filter's name for each partition, in their order."""
    names = {}
    for n in itertools.count():
        names.setdefault(partition_of(f"{stem} {n}", partitions), f"{stem} {n}")
        if len(names) == partitions:
            return [names[partition] for partition in range(partitions)]
    raise AssertionError


def wait_until_spread(nodes, names):
    """Wait until the nodes' metrics have equal shares of these filters, each of them once."""

    def spread():
        shares = [node.owned().keys() & set(names) for node in nodes]
        sizes = sorted(map(len, shares))
        whole = sorted(name for share in shares for name in share) == sorted(names)
        return whole and sizes[-1] - sizes[0] <= 1 and shares

    return wait_for(spread, "the partitions to spread", DEADLINE)
