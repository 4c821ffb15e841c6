"""The package as users install it, outside the checkout, on this environment's dependencies."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from helpers import ROOT, assert_same_results, started, study

from dmot_ray import Results

pytestmark = pytest.mark.slow
BLOCK = re.compile(r"(?ms)(?:`([\w.-]+)`:\n\n)?^```(\w+)\n(.*?)^```")


def installed(folder, source):
    """Return the variables of a new environment that has the package from `source`."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    [packages] = folder.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    subprocess.run(
        [folder / "bin/python", "-m", "pip", "install", "--quiet", *offline, source], check=True
    )
    for name, call in (
        ("ray", "from ray.scripts.scripts import main"),
        ("pytest", "from pytest import main"),
    ):
        (folder / "bin" / name).write_text(
            f"#!{folder}/bin/python\n{call}\nraise SystemExit(main())\n"
        )
        (folder / "bin" / name).chmod(0o755)
    variables = {**os.environ, "PATH": f"{folder}/bin:{os.environ['PATH']}"}
    where = subprocess.check_output(
        ["python", "-c", "import dmot_ray; print(dmot_ray.__file__)"],
        env=variables,
        cwd=folder,
        text=True,
    )
    assert where.startswith(str(folder))
    return variables


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT], check=True
    )
    return installed(folder / "venv", next(folder.glob("*.whl")))


@pytest.mark.parametrize(
    "page", sorted((ROOT / "docs/tutorials").glob("*.md")), ids=lambda page: page.stem
)
def test_a_tutorial_works_as_typed(wheel, page):
    """A block after "`name`:" is saved under that name; the `sh` blocks run in one shell."""
    script = ""
    for name, language, text in BLOCK.findall(page.read_text()):
        script += text if language == "sh" else f"cat > {name} <<'END'\n{text}END\n" * bool(name)
    assert "dmot " in script
    with started(["bash", "-ec", script], "log", env=wheel) as shell:
        assert shell.wait(800) == 0, Path("log").read_text()
    assert "OSPA(2) (m)" in Path("log").read_text()


def files_of(variables):
    [package] = Path(variables["PATH"].split(":")[0]).parent.glob("lib/*/site-packages/dmot_ray")
    found = (path for path in package.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(package) for path in found}


def test_an_install_from_git_has_the_wheels_files_and_runs_the_quickstart(tmp_path, wheel):
    from_git = installed(tmp_path / "venv", f"git+{ROOT.as_uri()}")
    assert files_of(from_git) == files_of(wheel) > {Path("__init__.py")}
    subprocess.run(["dmot", "run", "quickstart", "--out=out"], env=from_git, check=True)
    assert len(Results("out").summary) == 25


@pytest.mark.parametrize(
    ("preset", "path", "limit"),
    [
        ("taxi-porto", "porto/train.1k.csv", 35),
        ("own-data", "other/NYHarbor_2020_06_30_first_hour.csv", 30),
    ],
)
def test_real_data_is_tracked_on_ray(wheel, data, preset, path, limit):
    subprocess.run(
        ["dmot", "run", preset, "--data", data / path, "--runs=2", "--out=out"],
        env=wheel,
        check=True,
    )
    results = Results("out")
    cutoff = results.manifest["inputs"][0]["fitted"].get("metrics.cutoff", 100)
    assert results.means().filter(method="cdp-wgl")["ospa"].item() < limit / 100 * cutoff


def test_the_images_kernels_leave_a_pod_nothing_to_compile(wheel, tmp_path):
    """The Dockerfile's command and its settings, with the cache in another place."""
    recipe = (ROOT / "Dockerfile").read_text()
    cpu = re.search(r"NUMBA_CPU_NAME=(\S+)", recipe)[1]
    variables = {**wheel, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_CPU_NAME": cpu}
    subprocess.run(re.search(r"(?m)^RUN (dmot .*)", recipe)[1].split(), env=variables, check=True)
    compiled = set((tmp_path / "cache").rglob("*.nbc"))
    for preset in ("hetero-35", "lossy-network", "flawed-sensors", "moving-sensors"):
        options = [
            "--runs=1",
            "--set=steps=20",
            "--placement=inline",
            "--no-mlflow",
            f"--out={preset}",
        ]
        subprocess.run(["dmot", "run", preset, *options], env=variables, check=True)
    assert set((tmp_path / "cache").rglob("*.nbc")) == compiled
    assert_same_results(Results("hetero-35"), study({"runs": 1}, config="hetero-35"))


def python_of(page):
    """Return a page's Python, but for parts of a function."""
    blocks = BLOCK.findall(page.read_text())
    return "\n".join(t for _, kind, t in blocks if kind == "python" and not t.startswith("return"))


@pytest.mark.parametrize(
    "page", [p for p in sorted(ROOT.glob("docs/*.md")) if python_of(p)], ids=lambda page: page.stem
)
def test_the_python_of_a_guide_runs_as_typed(wheel, page):
    """It may use a first study, and the fuser of tutorial 3."""
    study({"runs": 2}, "results/first")
    [tutorial] = ROOT.glob("docs/tutorials/3-*.md")
    files = {name: text for name, _, text in BLOCK.findall(tutorial.read_text())}
    Path("voting.py").write_text(files["voting.py"])
    Path("cells.py").write_text(code := python_of(page))
    subprocess.run(["python", "cells.py"], env=wheel, check=True)
    for name in re.findall(r'savefig\("(.*)"', code):
        assert Path(name).read_bytes().startswith(b"%PDF")


def test_a_config_is_previewed_tuned_and_run(wheel):
    script = """
        dmot preview quickstart
        dmot tune quickstart --out tuned --trials 4 --runs 2 --set steps=20
        dmot run tuned/best.yaml --out best --placement inline
    """
    subprocess.run(["bash", "-ec", script], env=wheel, check=True)
    assert Results("best").means()["method"].to_list() == ["cdp-wgl"]
