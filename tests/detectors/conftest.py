import pytest

from tests.support.hub_server import HubServer


@pytest.fixture
def hub(monkeypatch):
    monkeypatch.setattr("guardq_worker.detectors.download.FIRST_PAUSE_SECONDS", 0.001)
    with HubServer() as hub:
        hub.point_client(monkeypatch)
        yield hub
