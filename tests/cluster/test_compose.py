"""The cluster's compose file, and what Prometheus makes of a takeover."""

import subprocess

import pytest
import yaml

from tests.cluster.harness import DEADLINE, Cluster, one_name_each, wait_until_spread
from tests.curves import line
from tests.harness import require, wait_for
from tests.stack.compose import ROOT, Stack, interpolate

FOLDER = ROOT / "docker/cluster"
SERVICES = yaml.safe_load((FOLDER / "docker-compose.yml").read_text())["services"]


def test_the_compose_file_is_valid_pinned_and_on_loopback():
    command = [require("check-jsonschema"), "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*command, FOLDER / "docker-compose.yml"], check=True)
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports == ["127.0.0.1:8000:8000", "127.0.0.1:8001:8000"]
    assert {s["image"] for s in SERVICES.values() if "image" in s} == {"nats:2.15.1-alpine"}


def test_nats_takes_its_config():
    given = {"NATS_PASSWORD": "secret"}
    env = {
        name: interpolate(text, given) for name, text in SERVICES["nats-1"]["environment"].items()
    }
    subprocess.run([require("nats-server"), "-t", "-c", FOLDER / "nats.conf"], env=env, check=True)
    url = interpolate(SERVICES["node-1"]["environment"]["CURVEWATCH_NATS"], given)
    assert f"//curvewatch:{env['NATS_PASSWORD']}@" in url


def test_it_does_not_start_if_compose_has_not_read_the_env_file():
    with pytest.raises(KeyError, match="NATS_PASSWORD"):
        interpolate(SERVICES["node-1"]["environment"]["CURVEWATCH_NATS"], {})
    assert "docker compose --env-file .env -f" in (ROOT / "docs/cluster.md").read_text()


def test_prometheus_differs_from_the_single_process_only_in_its_targets():
    single = yaml.safe_load((ROOT / "docker/prometheus/prometheus.yml").read_text())
    single["scrape_configs"][0]["static_configs"] = [{"targets": ["node-1:8000", "node-2:8000"]}]
    assert yaml.safe_load((FOLDER / "prometheus.yml").read_text()) == single


def test_a_takeover_gives_one_alert_and_one_line_for_each_filter(tmp_path):
    names = one_name_each(2)
    with Cluster(tmp_path) as cluster, Stack(tmp_path / "stack") as stack:
        doomed, survivor = nodes = cluster.add_nodes(2, "--partitions", 2)
        for name in names:
            survivor.post(name, *line(0, 2000))
            survivor.post(name, *line(1, 600, shift=-0.5))
        wait_until_spread(nodes, names)
        # Both nodes take the place of the one target in the config's list.
        stack.addresses["curvewatch:8000"] = '", "'.join(f"127.0.0.1:{n.port}" for n in nodes)
        stack.start_alertmanager()
        stack.start_prometheus()
        for name in names:
            stack.inbox.wait("firing", alertname="CurvewatchStructuralBreak", filter=name)
        doomed.kill()
        seen = f'count_over_time(curvewatch_index{{instance="127.0.0.1:{survivor.port}"}}[1m]) > 8'
        wait_for(lambda: len(stack.query(seen)) == 2, "scrapes of the new owner", DEADLINE)
        lines = stack.query("max by (filter) (curvewatch_index)")
        assert {found["metric"]["filter"]: float(found["value"][1]) for found in lines} == {
            name: survivor.status(name)["index"] for name in names
        }
        for name in names:
            story = stack.inbox.story(alertname="CurvewatchStructuralBreak", filter=name)
            assert story == ["firing"]
