"""Three real gateways on one fleet, started once. Each test looks at what the model was shown."""

from contextlib import ExitStack

import pytest

from tests.openclaw.fleet import Fleet
from tests.openclaw.gateway import WAYS, Gateway
from tests.openclaw.isolation import loopback_only
from tests.openclaw.outside import Outside
from tests.support.processes import run_guardq

# A change of settings costs a reload, so the files that make one come last. The last test stops a gateway.
_LAST = {"test_rules.py": 1, "test_every_guard.py": 2, "test_settings.py": 3}


def pytest_collection_modifyitems(items):
    places = [place for place, item in enumerate(items) if "site" in item.fixturenames]
    ours = sorted((items[place] for place in places), key=lambda item: _LAST.get(item.path.name, 0))
    for place, item in zip(places, ours, strict=True):
        item.add_marker(pytest.mark.timeout(600))  # whichever comes first starts the gateways
        items[place] = item


class Site:
    def __init__(self, stack, folder):
        self.fleet = Fleet(stack)
        self.gateways = [self._gateway(stack, folder, name) for name in WAYS]
        self.wrapped, self.direct, self.scripts = self.gateways
        self.plugin_folder = self.wrapped.install()
        self.wrapped.configure()
        for gateway in (self.direct, self.scripts):
            gateway.configure(load={"paths": [str(self.plugin_folder)]})
        # Every test relies on this: the gateways start while Redis is down, and find it by themselves.
        self.fleet.server.process.close()
        for gateway in self.gateways:
            gateway.start()
        for gateway in self.gateways:
            gateway.wait_until_ready()
        self.fleet.server.start()
        self.fleet.start_worker()

    def _gateway(self, stack, folder, name):
        outside = stack.enter_context(Outside())
        gateway = Gateway(folder / name, outside, self.fleet.login_url)
        stack.callback(gateway.close)
        return gateway


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    fetched = run_guardq("scan", "--model", "mini", "hello")  # while there is still a network
    assert fetched.returncode == 0, fetched.stderr
    with loopback_only(), ExitStack() as stack:
        yield Site(stack, tmp_path_factory.mktemp("openclaw"))


@pytest.fixture
def fleet(site):
    yield site.fleet
    site.fleet.start_worker()


@pytest.fixture
def gateway(site):
    """OpenClaw as it comes, with the usual settings."""
    site.wrapped.configure()
    return site.wrapped


@pytest.fixture(params=WAYS)
def either(request, site):
    """For tools: each way of calling them."""
    chosen = getattr(site, request.param)
    chosen.configure()
    return chosen


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    site = item.funcargs.get("site")
    if report.failed and site:
        for gateway in site.gateways:
            report.sections.append((f"gateway {gateway.name}", gateway.process.log[-3000:]))
    return report
