"""The manual: its size, its examples, its generated pages and its site."""

import ast
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from typer.main import get_command

import dmot_ray
from dmot_ray.cli.catalogue import PRESETS
from dmot_ray.cli.main import app
from dmot_ray.cli.reference import commands_page
from dmot_ray.config.loading import parse_assignments
from dmot_ray.config.yaml_text import parse_yaml
from dmot_ray.methods import METHODS

GENERATED = ("config.md", "commands.md")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language):
    for page in PAGES:
        found = re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text())
        yield from (pytest.param(text, id=f"{page.stem}-{k}") for k, text in enumerate(found))


def test_the_pages_written_by_hand_stay_short():
    assert sum(len(p.read_text().split()) for p in PAGES if p.name not in GENERATED) <= 35_000


def test_the_reference_of_the_commands_is_current():
    assert (ROOT / "docs/commands.md").read_text().strip() == commands_page(), "run `make docs`"


def test_the_readmes_links_lead_somewhere():
    for target in re.findall(r"\]\((?!http)([^)#]+)", PAGES[0].read_text()):
        assert (ROOT / target).exists(), target


def test_the_list_has_each_preset_and_method_once_under_a_question(dmot):
    assert sorted(" ".join(PRESETS.values()).split()) == sorted(dmot_ray.list_presets())
    listed = re.findall(r"(?m)^    (\S+)", out := dmot("list").out)
    assert sorted(listed) == sorted([*dmot_ray.list_presets(), *METHODS])
    assert all(line.endswith("?") for line in re.findall(r"(?m)^  \S.*", out))


@pytest.mark.parametrize("text", list(blocks("sh")))
def test_the_commands_of_the_examples_are_understood(text):
    for line in re.findall(r"(?m)(?:^|\| *)\s*dmot ([^|<>\n]*)", text.replace("\\\n", " ")):
        command, words = get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands") and words:
            command = command.commands[words.pop(0)]
        given = command.make_context("dmot", words).params
        if (preset := given.get("config")) in dmot_ray.list_presets():
            settings = dict(parse_assignments(list(given.get("assignments") or ())))
            dmot_ray.load_config(preset, {k: v for k, v in settings.items() if ":" not in str(v)})


@pytest.mark.parametrize("text", list(blocks("yaml")))
def test_the_keys_of_the_example_configs_exist(text):
    given = parse_yaml(text, "example")
    try:
        dmot_ray.load_config({"extends": "quickstart", **given})
    except dmot_ray.InputError as error:  # It may name a class or a file that is not here.
        if not re.search(r"import|no such|detections|--data", str(error)):
            raise


@pytest.mark.parametrize("text", list(blocks("python")))
def test_the_python_of_the_examples_uses_only_public_names(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.module == "dmot_ray":
            assert {each.name for each in node.names} <= {*dmot_ray.__all__, "testing"}
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "dmot_ray":
            assert node.attr in (*dmot_ray.__all__, "testing")


def test_the_example_of_a_live_tracker_runs(capsys):
    exec((ROOT / "docs/live.md").read_text().split("```python\n")[1].split("```")[0], {})
    assert len(capsys.readouterr().out.splitlines()) > 15


PUBLISH = runpy.run_path(str(ROOT / "jobs/publish.py"))


def test_a_table_gets_the_rows_that_its_own_job_prints_under_its_header():
    table = "<!-- python {} -->\n| a | b |\n| --- | ---: |\n| {} |\n"
    page = "One.\n\n{}\nTwo.\n\n{}\n| a | b |\n| --- | --- |\n| 9 | 9 |\n"
    printed = {
        "x": "| d |\n| 0 |\n\n| a | b |\n| 5 | 6 |",
        "y": "|a|b|\n| --- | --- |\n(raylet) WARNING: many workers\n| 7 | 8 |\n",
    }
    old = page.format(table.format("x", "1 | 2"), table.format("y", "3 | 4"))
    new = page.format(table.format("x", "5 | 6"), table.format("y", "7 | 8"))
    assert PUBLISH["rewritten"](old, printed.get) == new


@pytest.mark.parametrize(
    "printed", ["| d |\n| 0 |\n| 0 |", "| a |\n| --- |\n| 5 |\n\n| 6 |", "| a |\n| --- |\n"]
)
def test_a_table_is_kept_if_its_job_prints_another_or_fewer_rows(printed):
    page = "<!-- python x -->\n| a |\n| --- |\n| 1 |\n| 2 |\n"
    with pytest.raises(SystemExit, match="python x printed no table of 2 rows"):
        PUBLISH["rewritten"](page, lambda job: printed)


@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if p.name not in GENERATED], ids=lambda p: p.stem
)
def test_each_table_of_figures_names_the_job_that_writes_it(page):
    by_hand = PUBLISH["MEASURED"].sub("", page.read_text())
    assert not re.findall(r"(?m)^\|.*\| [+-]?\d+\.\d[\d ./±%×]* \|.*", by_hand)
    for table in PUBLISH["MEASURED"].finditer(page.read_text()):
        assert (ROOT / table["job"].removeprefix("-m ").split()[0]).exists()


def test_the_readmes_figures_are_those_of_the_manual():
    manual = (ROOT / "docs/real-detections.md").read_text()
    cells = re.findall(r"\d+\.\d / \d+\.\d", PAGES[0].read_text())
    assert cells
    assert [cell for cell in cells if cell not in manual] == []


@pytest.mark.slow
def test_the_site_has_no_broken_link_and_is_searched_offline(new_page):
    build = [sys.executable, "-m", "sphinx", "-q", "-W", ROOT / "docs", "site"]
    done = subprocess.run(build, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (page := new_page()).set_viewport_size({"width": 380, "height": 800})
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    site = Path("site").absolute().as_uri()
    page.goto(f"{site}/search.html?q=coalescence")
    page.locator("#search-results a", has_text="Whole trajectories").first.click()
    page.wait_for_selector("math mfrac")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    page.goto(f"{site}/python.html")
    for name in set(dmot_ray.__all__) - {"Message"}:
        assert page.locator(f'[id="dmot_ray.{name}"]').count(), name
    assert all(url.startswith(("file:", "data:")) for url in asked)
