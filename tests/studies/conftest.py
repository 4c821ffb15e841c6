import sys

import pytest
from user_rule import forget_rule, write_rule


@pytest.fixture
def no_figures(monkeypatch):
    """Leave the figure files empty, in tests that never open them: they take most of the time."""
    monkeypatch.setattr("dmot_ray.report.page.draw", lambda *_: b"")


@pytest.fixture
def no_report(monkeypatch):
    """Write no report at the end of a study, in tests that run many and read only their tables."""
    monkeypatch.setattr("dmot_ray.api.studies.write_report", lambda *_: "")


@pytest.fixture
def user_rule(monkeypatch):
    """Write a user's rule here, where no later test will find it."""
    monkeypatch.setattr(sys, "path", [*sys.path])
    write_rule()
    yield
    forget_rule()
