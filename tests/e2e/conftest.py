import pytest

pytest.register_assert_rewrite("harness")


@pytest.fixture
def server(tmp_path_factory, tmp_path, monkeypatch):
    """A fresh server. The test runs in an empty folder."""
    from harness import Server

    monkeypatch.chdir(tmp_path)
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def database():
    from harness import postgres

    with postgres() as running:
        yield running
