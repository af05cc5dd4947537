import gc
import os
import sys

import pytest
from hypothesis import HealthCheck, Phase, settings

from benchmarks.data import DATA
from quasiopt.testing._seeding import without_local_constants

COMMON = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", max_examples=60, derandomize=True, **COMMON)
settings.register_profile("deep", max_examples=2000, **COMMON)
settings.register_profile("unshrunk", phases=[Phase.generate, Phase.target], **COMMON)
settings.load_profile(PROFILE := os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_finish():
    gc.freeze()  # or else each collection would walk through JAX, CVXPY and pandas


@pytest.fixture(autouse=True, scope="session")
def seeded_examples():
    """As in the checkers: otherwise a test's examples would depend on the tests before it."""
    with without_local_constants():
        yield


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def unshrunk():
    """Where only the refutation matters, shrinking it would take most of the time."""
    settings.load_profile("unshrunk")
    yield
    settings.load_profile(PROFILE)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("the public test data is not at ../shared/data")
    return DATA


@pytest.fixture(scope="session")
def effort():
    """Arguments for the kit's checkers, following the Hypothesis profile."""
    profile = settings()
    return {"examples": max(profile.max_examples, 100), "seed": 0 if profile.derandomize else 1}
