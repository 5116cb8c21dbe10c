import contextlib
import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from support.processes import Processes
from support.project import Project
from support.ptys import Cable, Pty
from support.real import RealSim

settings.register_profile(
    "quick",
    max_examples=100,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("deep", settings.get_profile("quick"), max_examples=3000)
settings.load_profile(os.environ.get("PROPERTY_TESTS", "quick"))


@pytest.fixture(autouse=True)
def _unfrozen():
    """`softplc run` freezes the heap of its process, and that misleads the oldest Hypothesis."""
    yield
    gc.unfreeze()


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def pty():
    with contextlib.closing(Pty()) as made:
        yield made


@pytest.fixture
def cable():
    with contextlib.closing(Cable()) as made:
        yield made


@pytest.fixture
def real():
    with contextlib.closing(RealSim()) as made:
        yield made


@pytest.fixture
def project(tmp_path):
    """Takes the source of a program called Main."""
    return lambda source: Project(tmp_path, source)
