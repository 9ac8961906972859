import pytest

from guardq_worker.detectors.mini.detector import load_mini
from guardq_worker.detectors.poly.detector import load_poly
from guardq_worker.settings import Settings


@pytest.fixture(scope="session")
def cache_dir():
    return Settings().cache_dir


@pytest.fixture(scope="session")
def mini(cache_dir):
    return load_mini(folder=None, cache_dir=cache_dir, threads=1)


@pytest.fixture(scope="session")
def poly(cache_dir):
    return load_poly(folder=None, cache_dir=cache_dir, threads=1)


@pytest.fixture(scope="session")
def vocabulary(mini):
    return mini.english.vocabulary
