import itertools
import json
import os
import subprocess
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from helpers import DMOT, ROOT

import dmot_ray
from dmot_ray import InputError, load_config
from dmot_ray.config.reference import reference_page
from dmot_ray.config.sweep import sweep_points

TEXT = "description: Über\nsensors:\n  - position: [0, 0]\ntracker:\n  prune_existence: 1e-4\n"
LAUGHS = "a: &a [x, x, x, x, x, x, x, x]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 8)}]\n"
    for old, new in itertools.pairwise("abcdefghij")
)


def loaded(content):
    Path("c.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config("c.yaml")


@pytest.mark.parametrize("name", dmot_ray.list_presets())
def test_a_preset_is_valid_and_its_dump_reads_back(name):
    config = load_config(name)
    assert sweep_points(config)
    assert loaded(dmot_ray.config_yaml(config)) == config
    for text in (dmot_ray.config_yaml(config), (ROOT / f"configs/{name}.yaml").read_text()):
        jsonschema.validate(yaml.safe_load(text), dmot_ray.config_schema())


def test_the_reference_pages_are_current():
    assert (ROOT / "docs/config.md").read_text().strip() == reference_page(), "run `make docs`"
    assert json.loads((ROOT / "docs/config.schema.json").read_text()) == dmot_ray.config_schema()


def test_the_reference_opens_with_a_valid_config():
    example = reference_page().split("```yaml\n")[1].split("```")[0]
    assert [point.config.node_count for point in sweep_points(loaded(example))] == [4, 4]
    jsonschema.validate(yaml.safe_load(example), dmot_ray.config_schema())


def test_the_reference_marks_the_required_keys():
    rows = [line.split(" | ") for line in reference_page().splitlines() if line.startswith("| `")]
    marked = {row[0].strip("| `"): row[2] for row in rows if "required" in row[2]}
    assert marked == {
        "sensors": "**required**, unless `extends` or `detections` is given",
        **dict.fromkeys(("waypoints", "speed", "start", "steps", "metric", "path"), "**required**"),
        "step": "**required**",
        **dict.fromkeys(("at", "runs", "lat", "lon", "vertices", "clutter_rate"), "**required**"),
    }


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "  \n\n"),
        TEXT.replace("sensors", "Sensors").replace("prune_existence", "PRUNE_EXISTENCE"),
        "# Два радара\n".encode("cp1251") + TEXT.encode(),
        f"# A title\n---\n{TEXT}fusion:\n",
    ],
)
def test_a_config_as_people_save_it(content):
    config = loaded(content)
    assert config == loaded(TEXT)
    assert (config.description, config.tracker.prune_existence) == ("Über", 1e-4)


@pytest.mark.parametrize(
    ("words", "code_page"),
    [("Два радара", "cp1251"), ("两部雷达", "gbk"), ("레이더", "cp949"), ("レーダー二台", "cp932")],
)
def test_words_in_another_code_page_are_refused_not_garbled(words, code_page):
    text = "runs: 1\n" + TEXT.replace("Über", words)
    with pytest.raises(InputError, match=r"line 2: .* UTF-8"):
        loaded(text.encode(code_page))
    for name in ("utf-8", "utf-8-sig", "utf-16", "utf-32"):
        assert loaded(text.encode(name)).description == words


def test_a_config_is_shown_whole_in_an_ascii_locale():
    config = loaded(TEXT)
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [*DMOT, "show", "c.yaml"]
    assert loaded(subprocess.check_output(command, env={**os.environ, **locale})) == config


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT + "tracker: {}", "line 6: the key 'tracker' is repeated"),
        (TEXT + "runs: 1\nRuns: 2", "'Runs' is repeated"),
        ("sensors:\n\t- position: [0, 0]", "spaces, not tabs"),
        ("a: " + "[" * 40 + "]" * 40, "30 levels"),
        ("a: " + "[" * 500_000, "30 levels|nesting depth"),
        (LAUGHS, "500,000 values"),
        ("a: &a [*a]", "contains itself"),
        ("a: !!python/object/apply:os.getcwd []", "constructor"),
        ("", "a mapping"),
        ("extends: c.yaml", "circle"),
        ("#" * 5_000_000, "at most 4,000,000 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        loaded(content)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("tracker.survival_probabilty=0.9", "Did you mean 'survival_probability'?"),
        ("fusion.methods=cdp-wlg", "Did you mean 'cdp-wgl'?"),
        ("tracker.association=gibs", "Did you mean 'gibbs'?"),
        ("network.loss=20", "network.loss: '20' is not allowed; it must be a number >= 0 and <= 1"),
        ("sensors.1.view.range=-5", "sensors.1.view.range"),
        ("sensors.9.noise_std=5", "a number below 4"),
        ("sensors.0.tracker.gat=5", "sensors.0.tracker.gat"),
        ("dt=nan", "dt: 'nan' is not allowed"),
        ("runs=true", "runs cannot be true"),
        ("fusion.at=[4]", "there is no node 4"),
        ("network.topology=radio", "needs range"),
        ("sweep.network.los=[0, 1]", "Did you mean 'loss'?"),
        ("sweep.runs=[1, 2]", "cannot be swept"),
        ("steps=auto", "auto needs data"),
        ("runs", "dotted.key=value"),
        ("network.range=10", "no effect without network.topology: radio"),
        ("sweep.network.range=[10, 20]", "no effect without network.topology: radio"),
        ("network.links=[[0, 1]]", "no effect without network.topology: explicit"),
        ("tracker.options.gate=1", "Error: tracker.options has no effect"),
        ("sensors.1.tracker.motion_options.a=1", "sensors.1.tracker.motion_options has no effect"),
        ("sensors.0.options.noise_std=500", "sensors.0.options has no effect"),
        ("sensors.0.view.width_deg=30", "no effect without shape: sector"),
        ("sensors.2.azimuth_std_deg=3", "no effect without kind: radar"),
        ("area={x: [0, 1e-200], y: [0, 1e-200]}", "low < high"),
        ("sensors.0.noise_std=1e-200", "noise_std is too small"),
        ("sensors.0.view.range=1e-20", "at least 1e-6 m"),
        ("steps=1e9", "<= 100000"),
        ("objects.count=1e6", "<= 20000"),
        ("sensors.0.clutter_rate=1e9", "<= 1000"),
        ("sensors=[{grid: {rows: 9999, columns: 9999}}]", "1 to 10,000"),
        (f"sweep={{seed: {list(range(40))}, steps: {list(range(1, 40))}}}", "the limit is 1,000"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_setting_exits_with_2_and_one_message(dmot, setting, message):
    code, out, err = dmot("run", "quickstart", "--dry-run", "--set", setting)
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert message in err
    assert not list(Path().iterdir())


SEEDS = {"sweep.seed": range(1000)}
NEAR = {"topology": "radio", "range": 1, "hop_limit": 1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fusion.at": "all", "steps": 100_000}, "fused states"),
        ({**SEEDS, "runs": 100_000, "steps": 1}, "runs at all sweep points"),
        ({"steps": 100_000, "objects.count": 20_000, "network": NEAR}, "true states"),
        ({**SEEDS, "sensors": [{"position": [0, 0]}] * 3000}, "1,000 points of a config"),
        (
            {"sensors": [{"random": 10_000, "view": {"range": 1e4}}], "objects.count": 20_000},
            r"needs about [\d,.]+ GiB as inline",
        ),
    ],
)
def test_a_product_of_sizes_is_refused_before_any_work(settings, message):
    with pytest.raises(InputError, match=message):
        dmot_ray.describe_study("large-network", {"placement": "inline", **settings})


def test_a_key_that_some_sweep_point_reads_is_accepted():
    settings = {"network.range": 500, "sweep.network.topology": ["full", "radio"]}
    assert "2 point(s)" in dmot_ray.describe_study("quickstart", settings)


def test_a_mapping_is_merged_wherever_it_is_given():
    wanted = load_config("hetero-35", {"fusion.w_max": 2})
    assert len(wanted.fusion.methods) == 9
    assert load_config("hetero-35", {"fusion": {"w_max": 2}}) == wanted
    assert sweep_points(load_config("hetero-35", {"sweep.fusion": [{"w_max": 2}]}))[0][1] == wanted
    assert not load_config("scalability", {"network": {"connected": 5}}).sweep
    replaced = load_config("quickstart", {"tracker.options.a": 1, "tracker": {"options": {"b": 2}}})
    assert replaced.tracker.options == {"b": 2}


def test_python_values_become_plain_ones():
    given = {"sweep.fusion.w_max": list(np.arange(2)), "sweep.dt": np.ones(1), "seed": np.int8(3)}
    plain = {"sweep.fusion.w_max": [0, 1], "sweep.dt": [1.0], "seed": 3}
    assert dmot_ray.config_yaml(load_config("quickstart", given)) == dmot_ray.config_yaml(
        load_config("quickstart", plain)
    )
    with pytest.raises(InputError, match=r"tracker\.options\.rule: a function cannot be stored"):
        load_config("quickstart", {"tracker.options": {"rule": loaded}})


def test_presets_by_name(dmot):
    assert "Did you mean 'hetero-35'?" in dmot("run", "hetro-35").err
    assert "doi.org/10.24432/C55W25" in dmot("run", "taxi-porto").err
    assert all(name in dmot("list").out for name in ("taxi-sf", "ms-lmb"))
    assert yaml.safe_load(dmot("show", "hetero-50").out)["objects"]["count"] == 50


def test_sweeps_multiply_and_a_set_key_leaves_the_sweep():
    config = load_config("sensitivity", {"sweep.network.loss": [0, 0.1]})
    points = sweep_points(config)
    assert len(points) == 18
    assert (points[3].config.fusion.dbscan.eps, points[3].config.fusion.meanshift.bandwidth) == (
        5,
        5,
    )
    assert points[3].config.network.loss == 0.1
    assert len(sweep_points(load_config(config, {"network.loss": 0.3}))) == 9


def test_a_dry_run_prints_the_plan_and_writes_nothing(dmot):
    out = dmot("run", "large-network", "--dry-run").out
    assert all(text in out for text in ("Nodes:     1,000", "Time:      about", "GiB"))
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("setting", "hint"),
    [
        ({"methods": ["anchored"]}, "another section: fusion.methods."),
        ({"sensors.1.range": 5}, "another section: sensors.1.view.range."),
        ({"fusion.loss": 0.1}, "another section: network.loss."),
        ({"fusion.eps": 5}, "another section: fusion.dbscan.eps."),
        ({"tracker.runs": 5}, "at the top of the config."),
        ({"sensors.0.kind": "Camera"}, "Did you mean 'position'?"),
    ],
)
def test_a_misplaced_key_is_pointed_to_its_section(setting, hint):
    with pytest.raises(InputError) as raised:
        load_config("quickstart", setting)
    assert hint in str(raised.value).partition("'. ")[2]


@pytest.mark.parametrize("key", ["metrics.colour", "sensors.0.score", "network.antenna"])
def test_an_unknown_key_gets_no_hint_to_an_unrelated_one(key):
    with pytest.raises(InputError, match=f"unknown key '{key}'. Choose from"):
        load_config("quickstart", {key: 1})


@pytest.mark.parametrize(
    "text", ["runs:\xa02", "network:\n\xa0\xa0loss: 0.1", "network: {loss:\u202f0.1}"]
)
def test_a_pasted_space_is_named(text):
    Path("pasted.yaml").write_text(f"extends: quickstart\n{text}\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"line \d: has a no-break space"):
        load_config("pasted.yaml")


def test_each_set_applies_in_its_order(dmot):
    sets = ["network={loss: 0.2, hold: 1}", "network.loss=0.4", "network={delay: 3, hold: 2}"]
    shown = dmot("show", "quickstart", *(part for each in sets for part in ("--set", each))).out
    assert all(line in shown for line in ("loss: 0.4", "delay: 3", "hold: 2"))


def test_ids_stay_as_they_are_typed(dmot):
    text = "sensors: [{recorded: [007, 1.10]}]\ndetections: {sensors: [007], path: 01}"
    Path("ids.yaml").write_text(text + "\ntracker: {options: {name: 1.10}}")
    config = load_config("ids.yaml")
    assert (config.sensors[0].recorded, config.detections.sensors) == (("007", "1.10"), ("007",))
    assert config.tracker.options == {"name": 1.1}
    assert "['02']" in dmot("show", "ids.yaml", "--set", "sensors.0.recorded=02").out


@pytest.mark.parametrize(
    ("first", "values", "later", "others"),
    [
        ("sensors.1.noise_std", [1, 9], "sensors.*.noise_std", [3, 4]),
        ("network.loss", [0, 0.5], "network", [{"loss": 0.1}, {"loss": 0.2}]),
        ("network", [{"loss": 0}, {"loss": 0.5}], "network.loss,network.hold", [0, 1]),
    ],
)
def test_a_swept_key_that_a_later_one_overwrites_is_refused(first, values, later, others):
    config = load_config("hetero-35", {"sweep": {first: values, later: others}})
    with pytest.raises(InputError) as raised:
        sweep_points(config)
    assert f"'{first}' has no effect, as '{later.partition(',')[0]}'" in str(raised.value)


def test_a_later_swept_key_may_set_a_part_of_an_earlier_one():
    sweep = {"sensors.*.noise_std": [3, 4], "sensors.1.noise_std": [1, 9]}
    assert len(sweep_points(load_config("hetero-35", {"sweep": sweep}))) == 4


def test_a_no_break_space_within_text_and_a_markdown_fence_do_no_harm():
    config = loaded("```yaml\nextends: quickstart\ndescription: |\n  Note:\xa0ok\nruns: 3\n```\n")
    assert (config.description, config.runs) == ("Note:\xa0ok\n", 3)
