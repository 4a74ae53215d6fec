"""NATS servers die under load."""

import pytest

from tests.cluster.harness import DEADLINE, Cluster, one_name_each, wait_until_spread
from tests.cluster.load import Load
from tests.harness import path_of, wait_for

PARTITIONS = 4


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as cluster:
        # Each is told of one server, and has to learn of the others.
        cluster.add_nodes(2, "--partitions", PARTITIONS, urls=cluster.nats[0].url)
        yield cluster
    for node in cluster.nodes:
        assert "Traceback" not in node.log.read_text()


def test_the_leader_dies_then_the_quorum_and_then_they_return(cluster):
    nodes = cluster.nodes
    names = one_name_each(PARTITIONS)
    with Load(nodes, names, one_name_each(PARTITIONS, "spanning")) as load:
        leader = cluster.leader(0)
        leader.kill()
        load.wait_for_progress()

        second = next(server for server in cluster.nats if server is not leader)
        second.kill()
        for node in nodes:
            options = {"json": {"x": 1, "y": 1}, "headers": {"Idempotency-Key": "in doubt"}}
            refused = node.http.post(path_of("in doubt", "/readings"), **options)
            assert (refused.status_code, refused.headers["Retry-After"]) == (503, "1")
            assert "same Idempotency-Key" in refused.json()["detail"]
            wait_for(lambda n=node: n.http.get("/readyz").status_code == 503, "/readyz", DEADLINE)
            assert node.http.get(path_of(names[0])).status_code == 503
            assert node.get("/healthz") == {"status": "ok"}
            listing = node.get("/v1/filters")
            assert (listing["filters"], listing["partial"]) == ([], True)
            assert node.owned() == {}

        leader.start()
        second.start()
        load.wait_for_progress()
    wait_until_spread(nodes, names)
    load.assert_exactly_once(nodes[0])
    assert nodes[1].http.post(path_of("in doubt", "/readings"), **options).status_code == 200
    assert nodes[0].status("in doubt")["n"] == 1
    assert nodes[0].get("/readyz") == {"status": "ok"}
