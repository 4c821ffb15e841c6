"""The code behind a table: what is kept of it, and what a repeat with other code does."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from helpers import ROOT, assert_same_results, study
from user_rule import entry, forget_rule, write_rule

import dmot_ray
from dmot_ray import InputError, Results
from dmot_ray.runtime.shipping import MAX_NAMED_BYTES

pytestmark = pytest.mark.usefixtures("no_figures", "user_rule")
FILES = {"own_shift.py", "rule_helper.py", "weights/shift.txt"}
MINE = {"steps": 6, "fusion.methods": "cdp-wgl,mine", "fusion.custom.mine": entry("v1")}
QUIET = {"mlflow": False, "quiet": True}


def kept_files(folder):
    files = (path for path in Path(folder).glob("code/*/**/*") if path.is_file())
    return {"/".join(path.parts[3:]) for path in files}


def test_the_source_and_the_named_files_are_kept_and_nothing_else(monkeypatch):
    Path("passwords.py").write_text("WORD = 'hunter2'")
    Path("weights/other.txt").write_text("hunter2")
    monkeypatch.syspath_prepend(Path.cwd())
    __import__("passwords")
    code = study(MINE, "v1").manifest["code"]["mine"]
    del sys.modules["passwords"]
    assert (kept_files("v1"), set(code["files"]), code["version"]) == (FILES, FILES, "v1")
    assert Path("v1", code["folder"], "rule_helper.py").read_text() == "GAIN = 1\n"
    assert not any(b"hunter2" in p.read_bytes() for p in Path("v1").rglob("*") if p.is_file())


def test_an_option_keeps_the_source_out():
    assert set(study({**MINE, "keep_code": False}, "v1").manifest["code"]["mine"]["files"]) == FILES
    assert not Path("v1/code").exists()
    with pytest.raises(InputError, match="lacks the source of mine"):
        dmot_ray.run_study("v1/config.yaml", stored_code=True, **QUIET)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_recorded_with_the_files_that_differ_from_it():
    def git(*words):
        command = ["git", "-c", "user.name=a", "-c", "user.email=a@example.org", *words]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()

    git("init")
    git("add", *FILES)
    git("commit", "-m", "The rule")
    write_rule(gain=2)
    code = study(MINE, "v1").manifest["code"]["mine"]
    assert (code["commit"], code["uncommitted"]) == (git("rev-parse", "HEAD"), ["rule_helper.py"])
    assert f"{code['commit']} with uncommitted changes" in Path("v1/report.html").read_text()


@pytest.mark.parametrize(
    ("change", "file"), [({"gain": 2}, "rule_helper.py"), ({"shift": 9}, "weights/shift.txt")]
)
def test_a_repeat_with_other_code_says_so_and_the_stored_code_repeats_it_exactly(change, file):
    first = study(MINE, "v1")
    write_rule(**change)
    with pytest.warns(UserWarning, match=f"no exact repeat of v1.*{file} has changed"):
        second = dmot_ray.run_study("v1/config.yaml", out="v2", **QUIET)
    assert second.summary["ospa"].sum() != first.summary["ospa"].sum()
    assert f"the versions differ in the files {file}." in dmot_ray.results_table(["v1", "v2"])
    loaded = sys.modules["rule_helper"]
    again = dmot_ray.run_study("v1/config.yaml", out="again", stored_code=True, **QUIET)
    assert_same_results(again, first)
    assert again.manifest["revisions"] == first.manifest["revisions"]
    assert again.config.plugin_folders == first.config.plugin_folders
    assert sys.modules["rule_helper"] is loaded


def test_the_version_and_its_digest_are_in_the_report_and_the_exports():
    digest = study(MINE, "v1").manifest["revisions"]["mine"]
    for name in ("report.html", "report/results.tex", "report/differences.tex"):
        assert f"mine v1 ({digest})" in Path("v1", name).read_text()
    for name in ("results", "details", "differences", "tails"):
        rows = pl.read_csv(f"v1/report/{name}.csv").filter(method="mine")
        assert rows["code_version", "code_revision"].unique().rows() == [("v1", digest)]


def test_a_version_keeps_its_spelling():
    Path("c.yaml").write_text(
        "extends: quickstart\nfusion: {custom: {m: {fuser: 'a:B', version: 1.10, files: w.npy}}}"
    )
    custom = dmot_ray.load_config("c.yaml").fusion.custom["m"]
    assert (custom.version, custom.files) == ("1.10", ("w.npy",))


@pytest.mark.slow
def test_a_new_version_joins_the_study_of_the_old_one():
    first = study(MINE, "out").summary
    write_rule(gain=2)
    with pytest.raises(InputError, match=r"mine has changed.*rule_helper\.py"):
        study(MINE, "out")
    both = {**MINE, "fusion.methods": "cdp-wgl,mine,next", "fusion.custom.next": entry("v2")}
    with pytest.raises(InputError, match="mine has changed"):
        study({**both, "runs": 3}, "out")
    for _ in range(2):
        with pytest.warns(UserWarning, match="still those of the earlier code"):
            grown = study(both, "out")
    assert grown.summary.filter(pl.col("method") != "next").equals(first)
    alone = study(MINE, "v2")
    assert grown.summary.filter(method="next")["ospa"].equals(
        alone.summary.filter(method="mine")["ospa"]
    )
    assert len(list(Path("out/code").iterdir())) == 2
    with pytest.raises(InputError, match=r"mine and next ran different versions of rule_helper"):
        dmot_ray.run_study("out/config.yaml", stored_code=True, **QUIET)
    old = dmot_ray.run_study(
        "out/config.yaml", {"fusion.methods": "mine"}, stored_code=True, **QUIET
    )
    assert old.summary["ospa"].equals(first.filter(method="mine")["ospa"])


@pytest.mark.slow
def test_only_stored_code_runs_a_folders_code(dmot):
    Path("rule_helper.py").write_text(
        f"GAIN = 1\nopen({str(Path('ran').absolute())!r}, 'w').close()"
    )
    study({**MINE, "keep_runs": 2}, "v1")
    for name in ("own_shift.py", "rule_helper.py", "ran"):
        Path(name).unlink()
    forget_rule()
    assert dmot("report", "v1").code == 0
    assert dmot("rescore", "v1", "--set=metrics.cutoff=9", "--no-mlflow", "--out=new").code == 0
    assert dmot("run", "v1/config.yaml", "--no-mlflow").code == 2
    assert kept_files("new") == FILES
    assert Results("new").manifest["revisions"] == Results("v1").manifest["revisions"]
    assert not Path("ran").exists()
    assert dmot("run", "new/config.yaml", "--no-mlflow", "--stored-code").code == 0
    assert Path("ran").exists()


def test_kept_code_that_was_tampered_with_is_refused():
    manifest = study(MINE, "v1").manifest
    Path("v1", manifest["code"]["mine"]["folder"], "rule_helper.py").write_text("GAIN = 3")
    with pytest.raises(InputError, match=r"rule_helper\.py has been edited"):
        dmot_ray.run_study("v1/config.yaml", stored_code=True, **QUIET)
    manifest["code"]["mine"]["files"] = {"../../outside.py": "0"}
    Path("v1/manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match="is damaged: it names the file"):
        dmot_ray.run_study("v1/config.yaml", stored_code=True, **QUIET)


def test_files_are_found_from_any_folder():
    shutil.rmtree("weights")
    for name in ("own_shift.py", "rule_helper.py"):
        Path(name).unlink()
    write_rule(folder="work")
    config = {"extends": "quickstart", "fusion": {"methods": "m", "custom": {"m": entry("")}}}
    Path("work/c.yaml").write_text(json.dumps(config))
    study({"steps": 4}, "out", "work/c.yaml")
    assert kept_files("out") == FILES


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("large.bin", "large.bin has 50,000,001 bytes, and the limit is 50,000,000"),
        ("absent.txt", "there is no file absent.txt in"),
        ("weights", "is no plain file"),
        ("../up.txt", "must be named from the folder of the plug-in"),
        (".env", "is hidden"),
    ],
)
def test_a_file_that_cannot_travel_is_refused_before_anything_is_written(name, message):
    Path(".env").touch()
    with Path("large.bin").open("wb") as file:
        file.truncate(MAX_NAMED_BYTES + 1)
    with pytest.raises(InputError, match=message):
        study({**MINE, "fusion.custom.mine.files": [name]}, "out")
    assert not Path("out").exists()


def test_stored_code_needs_a_folder():
    with pytest.raises(InputError, match="needs a results folder"):
        study(MINE, stored_code=True)
    shutil.copytree(ROOT / "tests/stored/format-7", "old")
    with pytest.raises(InputError, match="lacks its plug-ins' source"):
        study(MINE, "old", stored_code=True)


@pytest.mark.filterwarnings("ignore:.*earlier code")
@pytest.mark.parametrize(
    ("name", "is_kept"), [('"rule_helper"', True), ('"rule_" + "helper"', False)]
)
def test_a_helper_that_is_imported_by_a_call_never_mixes_two_versions(name, is_kept):
    def write(gain):
        write_rule(gain)
        source = Path("own_shift.py").read_text()
        call = f"import importlib\nrule_helper = importlib.import_module({name})"
        Path("own_shift.py").write_text(source.replace("import rule_helper", call))

    write(1)
    study(MINE, "out")
    assert ("rule_helper.py" in kept_files("out")) == is_kept
    write(2)
    more = {**MINE, "fusion.methods": "cdp-wgl,mine,local-only"}
    study(more, "out")
    with pytest.raises(InputError, match=r"rule_helper\.py has changed"):
        study({**more, "runs": 3}, "out")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*earlier code")
def test_a_new_version_joins_a_study_that_its_precision_has_ended():
    precise = {**MINE, "steps": 3, "runs": 1000, "precision.ospa": 500}
    study(precise, "out")
    study({**precise, "precision": {}, "runs": 21}, "out")
    write_rule(gain=2)
    both = {**precise, "fusion.methods": "cdp-wgl,mine,next", "fusion.custom.next": entry("v2")}
    assert study(both, "out").means()["runs"].to_list() == [21] * 3
