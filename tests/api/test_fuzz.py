import random
import subprocess

import pytest

from tests.curves import eventful
from tests.fuzzing import any_json, any_lines, any_table, rounds
from tests.harness import path_of, require

FIXED_NAMES = """
parameters = {"path.filter" = "real", "path.window" = "all"}
operations = [{include-method = "DELETE", enabled = false}]
"""


def as_query(options):
    given = {key: value for key, value in options.items() if value not in (None, ())}
    return {"with" if key == "others" else key: value for key, value in given.items()}


def table_request(rng):
    data, options = any_table(rng)
    path = rng.choice(["/v1/readings", path_of(rng.choice("ab"), "/readings")])
    return path, data, as_query(options), {"Content-Type": "text/csv"}


def lines_request(rng):
    data, options, precision = any_lines(rng)
    path = rng.choice(["/v1/write", "/v1/write", "/write", "/api/v2/write", "/api/v3/write_lp"])
    return path, data, as_query(options) | {"precision": precision}, {}


def json_request(rng):
    return rng.choice(["/v1/readings", path_of("a", "/readings")]), any_json(rng), {}, {}


@pytest.mark.parametrize("request_of", [table_request, lines_request, json_request])
def test_no_body_is_a_fault_in_the_service(start_server, request_of):
    server, rng, taken = start_server(), random.Random(1), 0
    for done in rounds(250):
        if not done % 100:
            for name in "acm":
                server.configure(name, pair_within_seconds=rng.choice([None, 1]), baseline_size=60)
            assert server.http.get("/metrics").is_success
        path, data, query, headers = request_of(rng)
        response = server.http.post(path, content=data, params=query, headers=headers)
        assert response.status_code < 500, (path, data, query)
        taken += response.is_success
    assert taken > 10
    assert "Traceback" not in server.log.read_text()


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
