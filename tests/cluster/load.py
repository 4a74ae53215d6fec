"""Writers that keep going through faults, and the check that nothing was lost or doubled."""

import threading
import time

import httpx

from tests.cluster.harness import DEADLINE
from tests.harness import path_of, wait_for

ROWS = 20
HORIZON = 1_000_000


class Writer(threading.Thread):
    """Sends x = 0, 1, 2, ... to its filters, resending each request until some node takes it."""

    def __init__(self, nodes, names, pause, patience):
        super().__init__(daemon=True)
        self.nodes, self.names, self.pause, self.patience = nodes, names, pause, patience
        self.acknowledged = []  # when
        self.wrong = []
        self.stopping = self.abandoned = False

    def run(self):
        turn = 0
        with httpx.Client(timeout=self.patience, trust_env=False) as self.http:
            while not self.stopping:
                while not self._try(self.nodes[(turn := turn + 1) % len(self.nodes)].url):
                    if self.abandoned:
                        return
                    time.sleep(0.05)
                self.acknowledged.append(time.monotonic())
                self._read_back(self.nodes[(turn + 1) % len(self.nodes)].url)
                time.sleep(self.pause)

    @property
    def count(self):
        return ROWS * len(self.acknowledged)

    def _try(self, url):
        x = list(range(self.count, self.count + ROWS))
        body = {"x": x, "y": dict.fromkeys(self.names, x)}
        key = {"Idempotency-Key": f"{self.names} {self.count}"}
        try:
            response = self.http.post(f"{url}/v1/readings", json=body, headers=key)
        except httpx.TransportError:
            return False
        if response.status_code not in (200, 503):
            self.wrong.append(response.text)
        return response.status_code == 200

    def _read_back(self, url):
        """Any node that answers must show every acknowledged reading."""
        name = self.names[len(self.acknowledged) % len(self.names)]
        try:
            response = self.http.get(url + path_of(name))
        except httpx.TransportError:
            return
        if response.status_code != 503 and response.json().get("readings") != self.count:
            self.wrong.append(f"{name} after {self.count} readings: {response.text[:200]}")


class Load:
    """A writer for each name, and one whose requests span a filter in every partition."""

    def __init__(self, nodes, names, spanning, pause=0.1, patience=3.0):
        self.names = [*names, *spanning]
        for name in self.names:
            nodes[0].configure(name, horizon=HORIZON)
        groups = [*([name] for name in names), spanning]
        self.writers = [Writer(nodes, group, pause, patience) for group in groups]

    def __enter__(self):
        for writer in self.writers:
            writer.start()
        self.wait_for_progress()
        return self

    def __exit__(self, failure, *_):
        for writer in self.writers:
            writer.stopping, writer.abandoned = True, failure is not None
        for writer in self.writers:
            writer.join(DEADLINE)
            writer.abandoned = True

    def wait_for_progress(self, requests=3):
        goals = [len(writer.acknowledged) + requests for writer in self.writers]
        wait_for(
            lambda: all(len(w.acknowledged) >= n for w, n in zip(self.writers, goals, strict=True)),
            "every writer to get through",
            DEADLINE,
        )

    def assert_exactly_once(self, node):
        for writer in self.writers:
            assert not writer.is_alive()
            assert writer.wrong == []
            for name in writer.names:
                kept = node.get(path_of(name, "/windows/all/curve"), points=100_000)["readings"]
                assert kept["x"] == list(range(writer.count)), name
                assert node.get(path_of(name))["readings"] == writer.count
