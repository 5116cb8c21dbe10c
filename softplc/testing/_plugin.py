"""The pytest plugin: the `sim` fixture, and its report under a test that fails."""

from collections.abc import Generator

import pytest

from softplc.testing._sim import Sim


@pytest.fixture
def sim() -> Sim:
    """A PLC in virtual time, scanning every 10 ms."""
    return Sim()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and "Line traffic:" not in report.longreprtext:
        for value in getattr(item, "funcargs", {}).values():
            if isinstance(value, Sim):
                report.sections.append(("softplc", value.report()))
    return report
