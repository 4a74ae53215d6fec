"""Joining, logging in, moving a store in, and what is said when these cannot be done."""

import asyncio
import subprocess
import sys

import nkeys
import pytest

from curvewatch.storage.jetstream.layout import open_layout, store_layout, subject_of
from tests.cluster.harness import DEADLINE, Cluster, one_name_each
from tests.curves import eventful
from tests.harness import free_port, path_of, require, run, wait_for

PASSWORD = "s3cret/@word"


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path, servers=1) as cluster:
        yield cluster


def refusal(*arguments):
    result = run(*arguments)
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    assert "s3cret" not in result.stdout + result.stderr
    return result.stderr


def refusal_to_serve(urls, *flags):
    return refusal("serve", "--port", 0, "--nats", urls, *flags)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_store_moves_in_with_its_alerts_and_keys(cluster, start_server):
    single, key = start_server(), {"Idempotency-Key": "before the move"}
    x, y, t = eventful(0)
    names = one_name_each(3)[:2]
    for name in names:
        single.post(name, x[:2500], y[:2500], t[:2500], headers=key)
    move = "migrate", "--data-dir", single.data_dir, "--nats", cluster.urls, "--partitions", 3
    assert "in use by another curvewatch" in refusal(*move)
    single.stop()
    before = contents(single.data_dir)
    assert "Copied 2 filters" in run(*move).stdout

    async def undo_the_last_step():
        async with cluster.connect() as connection:
            await store_layout(connection, (await open_layout(connection))._replace(moving=True))

    asyncio.run(undo_the_last_step())
    assert "run `curvewatch migrate` again" in refusal_to_serve(cluster.urls)
    assert "Copied 2 filters" in run(*move).stdout
    assert contents(single.data_dir) == before

    [node] = cluster.add_nodes(1)
    assert "copied into the cluster already" in run(*move).stdout
    single.start()
    for name in names:
        for server in (single, node):
            server.post(name, x[:2500], y[:2500], t[:2500], headers=key)
            server.post(name, x[2500:], y[2500:], t[2500:])
        assert node.get(path_of(name)) == single.get(path_of(name))
        assert node.events(name) == single.events(name) != []
        assert node.get(path_of(name))["readings"] == len(x)
    single.stop()
    assert "nodes are running" in refusal(*move)
    node.stop()
    assert "it has filters already" in refusal(*move)


def test_the_cluster_knows_its_partitions_and_format(cluster):
    [node] = cluster.add_nodes(1, "--partitions", 2)
    assert "created with 2 partitions" in refusal_to_serve(cluster.urls, "--partitions", 3)
    [other] = cluster.add_nodes(1, "--max-filters", 5)
    assert "there are 2 partitions" in other.log.read_text()
    assert "has other limits" in node.log.read_text()
    config = cluster.stream(0)["config"]
    config["metadata"]["curvewatch.format"] = "99"
    cluster.api("STREAM.UPDATE.CURVEWATCH_0", **config)
    assert "format 99, from a newer curvewatch" in refusal_to_serve(cluster.urls)


def test_a_damaged_partition_is_named_and_the_others_are_served(cluster):
    [node] = cluster.add_nodes(1, "--partitions", 2)
    sound, damaged = one_name_each(2)
    for name in (sound, damaged):
        node.post(name, [1], [1])

    async def scribble():
        async with cluster.connect() as connection:
            await connection.request(subject_of(1, "journal"), b"not a record")

    asyncio.run(scribble())
    wait_for(lambda: "Cannot load partition 1" in node.log.read_text(), "the damage", DEADLINE)
    listing = node.get("/v1/filters")
    assert ([row["filter"] for row in listing["filters"]], listing["partial"]) == ([sound], True)
    assert node.get("/v1/alerts")["partial"] is node.get("/v1/events")["partial"] is True
    refused = node.http.post("/v1/readings", json={"x": [2], "y": {sound: [2], damaged: [2]}})
    assert refused.status_code == 503
    assert "Partition 1 is unavailable" in refused.json()["detail"]
    assert node.owned() == {sound: 1}


def test_tls_and_a_password(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    command = [require("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-keyout", key, "-out", cert], check=True, capture_output=True)
    config = f"""
        authorization {{ user: plant, password: "{PASSWORD}" }}
        tls {{ cert_file: "{cert}", key_file: "{key}", ca_file: "{cert}", verify: true }}
    """
    (tmp_path / "login").write_text(f"plant:{PASSWORD}\r\n")
    login = "--nats-credentials", tmp_path / "login"
    tls = "--nats-ca", cert, "--nats-cert", cert, "--nats-key", key
    with Cluster(tmp_path, servers=1, config=config) as cluster:
        address = f"127.0.0.1:{cluster.nats[0].port}"
        assert "is not trusted" in refusal_to_serve(f"tls://{address}", *login)
        assert "--nats-cert" in refusal_to_serve(f"tls://{address}", *login, *tls[:2])
        assert "refused the login" in refusal_to_serve(f"tls://plant:s3cret@{address}", *tls)
        [by_file] = cluster.add_nodes(1, *login, *tls)
        [by_url] = cluster.add_nodes(1, *tls, urls=f"tls://plant:s3cret%2F%40word@{address}")
        by_file.post("secure", [1, 2], [1, 2])
        cluster.nats[0].kill()
        wait_for(lambda: by_url.http.get("/readyz").status_code == 503, "/readyz", DEADLINE)
        cluster.nats[0].start()
        wait_for(lambda: by_url.http.get(path_of("secure")).is_success, "NATS", DEADLINE)
        assert by_url.status("secure")["n"] == 2
        assert "s3cret" not in by_file.log.read_text() + by_url.log.read_text()


def test_an_nkey(tmp_path):
    seed = nkeys.encode_seed(bytes(range(32)), nkeys.PREFIX_BYTE_USER)
    public = nkeys.from_seed(bytearray(seed)).public_key.decode()
    (tmp_path / "user.nk").write_bytes(seed + b"\n")
    with Cluster(tmp_path, 1, f"authorization {{ users: [{{ nkey: {public} }}] }}") as cluster:
        [node] = cluster.add_nodes(1, "--nats-credentials", tmp_path / "user.nk")
        assert node.post("keyed", [1], [1])["accepted"] == 1


def test_tls_is_not_dropped_for_a_server_without_it(cluster):
    assert "does not offer TLS" in refusal_to_serve(cluster.urls.replace("nats:", "tls:"))


def test_an_unreachable_server_is_named_without_its_password():
    address = f"127.0.0.1:{free_port()}"
    told = refusal_to_serve(f"nats://plant:s3cret@{address}")
    assert f"nats://{address} refused the connection" in told


@pytest.mark.parametrize("url", ["http://plant:s3cret@127.0.0.1:1", "plant:s3cret/@127.0.0.1:1"])
def test_a_bad_url_is_not_repeated(url):
    assert "URL 1 of --nats should be like" in refusal_to_serve(url)


def test_the_missing_extra_is_named():
    code = "import sys; sys.modules['nats'] = None; import curvewatch.__main__"
    command = [sys.executable, "-c", code, "serve", "--port", "0", "--nats", "127.0.0.1:1"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE)
    assert "pip install 'nats-py[nkeys]'" in result.stderr
