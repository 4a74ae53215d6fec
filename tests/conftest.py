import pytest

from tests.harness import Server

pytest.register_assert_rewrite("tests.storage.crashes")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One real server for a module's tests, which keep apart by using their own filters."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
    assert "Traceback" not in running.log.read_text()


@pytest.fixture(autouse=True)
def no_failed_checks(caplog):
    """The engine logs a fault in its statistics and carries on, which must not hide one here."""
    yield
    assert [record.exc_text for record in caplog.get_records("call") if record.exc_info] == []


@pytest.fixture
def start_server(tmp_path):
    """Starts servers of a test's own: `start_server("--max-filters", "2", env={...})`."""
    started = []

    def start(*flags, **options):
        started.append(Server(tmp_path / f"server-{len(started)}", *flags, **options))
        return started[-1].start()

    yield start
    for running in started:
        running.kill()
