"""The real server on a thread of the test, which saves the start of a process."""

import threading
from contextlib import contextmanager

import httpx
from prometheus_client.parser import text_string_to_metric_families

from guardq_worker.http.app import make_app
from guardq_worker.http.checker import ServeOptions
from guardq_worker.http.server import Server, listen, url_of
from guardq_worker.monitoring.observer import Observer
from guardq_worker.monitoring.trail import Trail
from guardq_worker.settings import Settings

KEY = "open-sesame"
LITELLM = "/beta/litellm_basic_guardrail_api"


@contextmanager
def serving(redis_url, **options):
    """Yields a client, which sends the key if there is one."""
    ready, key = threading.Event(), options.get("api_key")
    server = Server(make_app(Settings(redis_url=redis_url), ServeOptions(**options)), ready.set)
    with listen("127.0.0.1", 0, has_key=bool(key)) as listener:
        url = url_of(listener)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            assert ready.wait(60)
            with http_client(url, headers={"x-api-key": key.encode()} if key else {}) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join(60)


def http_client(url, **options):
    return httpx.Client(base_url=url, timeout=60, trust_env=False, verify=False, **options)


def metric(http, name, **labels):
    """None where there is no such series."""
    samples = (
        one for family in text_string_to_metric_families(http.get("/metrics").text) for one in family.samples
    )
    return next((one.value for one in samples if one.name == name and one.labels == labels), None)


def trail_from_now(server):
    return Trail(Observer(Settings(redis_url=server.url)))
