import sys
from pathlib import Path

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


@pytest.fixture
def visit(new_page):
    """Open a page; afterwards, check that it raised no error and asked for nothing."""
    trouble, page = [], new_page()
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on(
        "request",
        lambda request: request.is_navigation_request() or trouble.append(request.url),
    )

    def opened(path):
        page.goto(Path(path).absolute().as_uri())
        page.wait_for_selector("#map .scatterlayer .trace", state="attached")
        page.wait_for_selector("body[aria-busy=false]")
        return page

    yield opened
    assert not trouble
