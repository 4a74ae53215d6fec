"""A store that was written in format 1, and left by a crash, opens whole in every version.

It has checkpoints of filters in every state, and then a journal with every kind of entry.
expected.json is what the service that wrote it answered.
"""

import json
import shutil
from pathlib import Path

import pytest

from tests.curves import line
from tests.harness import path_of

FIXTURE = Path(__file__).with_name("format-1")
EXPECTED = json.loads((FIXTURE / "expected.json").read_text())


@pytest.fixture
def server(start_server, tmp_path):
    (tmp_path / "data").mkdir()
    shutil.copy(FIXTURE / "curvewatch.db", tmp_path / "data")
    return start_server(data_dir=tmp_path / "data")


def contains(found, expected):
    """Later versions may add fields."""
    if isinstance(expected, dict):
        return all(contains(found[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(contains, found, expected))
    return found == expected


def test_everything_is_there(server):
    for path, expected in EXPECTED.items():
        assert contains(server.get(path), expected), path


def test_keys_are_remembered_from_the_checkpoint_and_from_the_journal(server):
    before = server.status("learning")["n"]
    for key in ("checkpointed", "journalled"):
        server.post("learning", [1], [2], headers={"Idempotency-Key": key})
    assert server.status("learning")["n"] == before


@pytest.mark.parametrize("name", ["broken", "stuck", "noisy", "reversed"])
def test_alerts_resolve_against_the_stored_baseline(server, name):
    assert server.get(path_of(name))["state"] == "alerting"
    server.post(name, *line(99, 4000))
    assert server.get(path_of(name))["state"] == "ok"
