import json
import random
import subprocess

import numpy as np
import pytest

from curvewatch.formats.errors import FormatError
from curvewatch.formats.json_body import read_json
from tests.curves import eventful
from tests.harness import require

FIXED_NAMES = """
parameters = {"path.filter" = "real", "path.window" = "all"}
operations = [{include-method = "DELETE", enabled = false}]
"""
ODD_VALUES = [None, True, "", "a", "\ud800", "{0}", 0, -1.5, 1e308, 10**400, float("nan")]
ODD_VALUES += ["2025-03-01T14:00:00Z", "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:60Z"]


def any_value(rng, depth=0):
    draw = rng.random() + depth / 5
    if draw < 0.45:
        fields = rng.sample(["x", "y", "t", "filter", "x", "y", "{a}"], rng.randint(0, 4))
        return {field: any_value(rng, depth + 1) for field in fields}
    if draw < 0.75:
        return [any_value(rng, depth + 1) for _ in range(rng.randint(0, 2))]
    return rng.choice(ODD_VALUES) if rng.random() < 0.4 else rng.random()


def test_any_json_is_refused_or_gives_a_sound_batch():
    rng, taken = random.Random(0), 0
    for _ in range(30_000):
        body = bytearray(json.dumps(any_value(rng)).encode())
        if rng.random() < 0.1:
            body[rng.randrange(len(body))] = rng.randrange(256)
        try:
            batch = read_json(bytes(body), rng.choice(["a", None]), 100)
        except FormatError:
            continue
        taken += len(batch) > 0
        assert len(batch.owner) == len(batch.x) == len(batch.y) == len(batch.t)
        assert not (np.abs([batch.x, batch.y]) > 1e100).any()
        assert set(batch.owner) <= set(range(len(batch.filters)))
    assert taken > 100


@pytest.mark.parametrize("existing", [False, True], ids=["any name", "a filter with data"])
def test_generated_requests_get_answers_that_fit_the_description(server, tmp_path, existing):
    if existing:
        server.post("real", *eventful(0))
        (tmp_path / "schemathesis.toml").write_text(FIXED_NAMES)
    checks = "not_a_server_error,status_code_conformance,response_schema_conformance"
    options = ["--checks", checks, "--phases", "examples,fuzzing", "--seed", "1"]
    options += ["--max-examples", "20", "--request-timeout", "20"]
    command = [require("schemathesis"), "run", f"{server.url}/openapi.json", *options]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout
