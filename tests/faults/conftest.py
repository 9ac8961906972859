from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.support.adapters import ADAPTERS
from tests.support.workers import WorkerProcess


@pytest.fixture
def stack(server):
    with ExitStack() as things:
        yield things


@pytest.fixture
def pool():
    threads = ThreadPoolExecutor(600)
    yield threads
    threads.shutdown(wait=False, cancel_futures=True)


@pytest.fixture
def adapters(stack):
    """Both Python clients and the plugin's, so that one fault is met by all three at once."""
    return lambda url: [stack.enter_context(adapter(url, gateway=name)) for name, adapter in ADAPTERS.items()]


@pytest.fixture
def workers(stack):
    def start(url, count=1, *arguments, **options):
        started = [
            stack.enter_context(WorkerProcess(url, "--guard", "channel", *arguments, wait=False, **options))
            for _ in range(count)
        ]
        for worker in started:
            worker.wait_until_ready()
        return started

    return start
