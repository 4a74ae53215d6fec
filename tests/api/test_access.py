import pytest

from tests.harness import run

READING = {"x": 1, "y": 2}
POST = "/v1/filters/a/readings"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def test_tokens_guard_reading_and_writing_and_are_never_logged(start_server, tmp_path):
    (tmp_path / "token").write_text("\ufeffreader-secret\r\n")
    flags = "--read-token-file", tmp_path / "token"
    server = start_server(*flags, env={"CURVEWATCH_WRITE_TOKEN": "writer-secret"})
    expected = {"writer-secret": (200, 200), "reader-secret": (403, 200), "writer": (401, 401)}
    for token, (write, read) in expected.items():
        assert server.http.post(POST, json=READING, headers=bearer(token)).status_code == write
        for path in ("/v1/filters", "/metrics", "/v%31/filters"):
            assert server.http.get(path, headers=bearer(token)).status_code == read
    anonymous = server.http.delete("/v1/filters/a")
    assert (anonymous.status_code, anonymous.headers["WWW-Authenticate"]) == (401, "Bearer")
    for path in ("/healthz", "/readyz", "/openapi.json"):
        assert server.http.get(path).status_code == 200
    assert server.get("/openapi.json")["security"] == [{"token": []}]
    sent = run("simulate", "--url", server.url, env={"CURVEWATCH_WRITE_TOKEN": "writer-secret"})
    assert sent.returncode == 0
    assert "Bearer" in run("simulate", "--url", server.url).stderr
    server.stop()
    assert "secret" not in server.log.read_text()


@pytest.mark.parametrize(
    ("flags", "env", "cause"),
    [
        (["--host", "0.0.0.0"], {}, "--allow-no-token"),
        ([], {"CURVEWATCH_HOST": "0.0.0.0", "CURVEWATCH_WRITE_TOKEN": ""}, "--allow-no-token"),
        ([], {"CURVEWATCH_READ_TOKEN": "r"}, "needs a write token"),
        (["--write-token-file", "absent"], {}, "Cannot read the token"),
    ],
)
def test_an_unguarded_start_is_refused(tmp_path, flags, env, cause):
    result = run("serve", "--port", 0, *flags, env=env, cwd=tmp_path, timeout=30)
    assert result.returncode == 2
    assert cause in result.stderr
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "localhost:1", "Origin": "http://localhost:1"}, 200),
        ({"Host": "[::1]:1", "Sec-Fetch-Site": "same-origin"}, 200),
    ],
)
def test_only_the_services_own_page_may_write_from_a_browser(server, headers, status):
    assert server.http.post(POST, json=READING, headers=headers).status_code == status


def test_a_name_can_be_allowed(start_server):
    server = start_server("--allow-host", "Plant.example,other.example")
    for host, status in (("plant.example:8000", 200), ("third.example", 403)):
        assert server.http.get("/metrics", headers={"Host": host}).status_code == status
