"""Nodes die, freeze, leave and join under load. The tests run in order, on one cluster."""

import socket

import pytest

from tests.cluster.harness import DEADLINE, Cluster, one_name_each, wait_until_spread
from tests.cluster.load import Load
from tests.harness import path_of

PARTITIONS = 6


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_nodes(3, "--partitions", PARTITIONS)
        yield cluster


@pytest.fixture
def load(cluster, request):
    names, spanning = (one_name_each(PARTITIONS, f"{request.node.name} {n}") for n in range(2))
    load = Load(cluster.nodes, names, spanning)
    wait_until_spread(cluster.nodes, names)
    yield load
    for node in cluster.nodes:
        assert "Traceback" not in node.log.read_text()


def send_ahead(node, path):
    """Leave a request in a paused node's socket, to be the first thing it sees."""
    connection = socket.create_connection(("127.0.0.1", node.port), timeout=DEADLINE)
    connection.sendall(f"GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
    return connection


def answer_to(connection):
    with connection, connection.makefile("rb") as stream:
        return stream.read().decode()


def test_a_killed_node_is_replaced_and_gets_a_share_when_it_returns(cluster, load):
    victim, *others = cluster.nodes
    with load:
        victim.kill()
        load.wait_for_progress()
        wait_until_spread(others, load.names[:PARTITIONS])
        victim.start()
        wait_until_spread(cluster.nodes, load.names[:PARTITIONS])
        load.wait_for_progress()
    load.assert_exactly_once(victim)


def test_a_node_paused_past_its_lease_tells_nothing_stale(cluster, load):
    sleeper, other, _ = cluster.nodes
    witnesses = one_name_each(PARTITIONS, "witness")
    for name in witnesses:
        other.post(name, [1], [1])
    name = min(wait_until_spread(cluster.nodes, witnesses)[0])
    with load:
        sleeper.pause()
        try:
            load.wait_for_progress()
            other.post(name, [2, 3], [2, 3])
            unborn = [f"{name} {n}" for n in range(20)]
            other.http.post("/v1/readings", json={"x": [1], "y": dict.fromkeys(unborn, (1,))})
            paths = [path_of(name), "/metrics", *map(path_of, unborn)]
            waiting = [send_ahead(sleeper, path) for path in paths]
        finally:
            sleeper.resume()
        status, metrics, *created = map(answer_to, waiting)
        assert '"readings":3,' in status
        assert "curvewatch_build_info" in metrics
        assert f'curvewatch_readings_total{{filter="{name}"}} 1' not in metrics
        assert all('"readings":1,' in answer for answer in created)
        wait_until_spread(cluster.nodes, witnesses)
        load.wait_for_progress()
    load.assert_exactly_once(sleeper)
    assert "Lost partition" in sleeper.log.read_text()


def test_a_node_that_is_stopped_hands_over_and_no_request_is_doubled(cluster, load):
    staying, leaving, _ = cluster.nodes
    names = one_name_each(PARTITIONS, "no key")
    with load:
        leaving.process.terminate()
        sent = 0
        while leaving.process.poll() is None or sent < 3:
            for name in names:
                staying.post(name, [sent], [sent])
            sent += 1
        assert leaving.stop() == 0
        assert "Handed over partition" in leaving.log.read_text().rpartition("Took")[2]
        load.wait_for_progress()
    assert [staying.status(name)["n"] for name in names] == [sent] * PARTITIONS
    load.assert_exactly_once(staying)
