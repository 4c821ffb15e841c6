"""The JSON Schema of configs, and the reference page, both from the models.

Run as a module, it prints the page.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from dmot_ray.config.messages import Schema, describe, sections_in
from dmot_ray.config.study import Config

_EXTENDS = (
    "A preset or a config file to start from. Mappings are merged with it key by key. Lists, "
    "`sweep`, `tune.space`, `options` and `motion_options` are replaced whole."
)
_INTRODUCTION = """# Config reference

A config is a YAML file that describes a study. This one is complete: save it as `study.yaml`, and
run it with `dmot run study.yaml`.

```yaml
runs: 5
steps: 50
area: {x: [-500, 500], y: [-500, 500]}
objects: {count: 6}
sensors:  # The only required key. This group is four sensors.
  - {kind: position, grid: {rows: 2, columns: 2}, view: {range: 450}}
fusion:
  methods: [cdp-wgl, anchored, local-only]
sweep:
  network.loss: [0, 0.2]
```

- Keys marked **required** must be given whenever their section is. Every other key may be left
  out. Where a section needs exactly one of several keys, the text above its table says so.
- A *dotted key* is the path to a nested key, such as `network.loss`. In the headings below, `N`
  stands for a position in a list, from 0, and `NAME` for a name that you choose.
- `--set dotted.key=value` changes a key for one command: `sensors.0.clutter_rate=5` for the first
  group of sensors, or `sensors.*.clutter_rate=5` for every group. A mapping given there, or in a
  sweep, is merged as by `extends`.
- `auto` fits a value to the recorded `data` or `detections`, unless the key's row says otherwise.
- A key that would have no effect, such as `network.range` on the full topology, is refused.
- `dmot show NAME` prints a preset or a config file with every default written out.

[The glossary](glossary.md) explains the terms. For completion in an editor, start a config with
`# yaml-language-server: $schema=PATH/config.schema.json`, giving the path of
[config.schema.json](config.schema.json). `make docs` generates that file and this page from the
classes in `dmot_ray/config/`.
"""


def config_schema() -> dict[str, Any]:
    """Return the JSON Schema of a config file."""
    schema = Config.model_json_schema()
    schema["properties"] = {
        "extends": {"type": "string", "description": _EXTENDS},
        **schema["properties"],
    }
    schema["anyOf"] = [
        {"required": each} for each in (schema.pop("required"), ["extends"], ["detections"])
    ]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def _linked(text: str) -> str:
    """Turn a docstring's mentions of other pages into links."""
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)


def _requirement(key: str, model: Schema) -> str:
    """Say whether a section needs a key. Of the sets of keys in `anyOf`, the first is the usual."""
    usual, *others = (each.get("required", []) for each in model.get("anyOf", [model]))
    if key not in usual:
        return ""
    instead = " or ".join(f"`{name}`" for names in others for name in names)
    return f"**required**, unless {instead} is given" if instead else "**required**"


def _tables(path: str, model: Schema, root: Schema) -> Iterator[str]:
    yield f"## {f'`{path}`' if path else 'Top level'}\n"
    if path:
        yield _linked(model["description"]) + "\n"
    yield "| key | allowed | default | meaning |\n| --- | --- | --- | --- |"
    inner = []
    for key, field in model["properties"].items():
        found = list(sections_in(field, root))
        inner += [(f"{path}.{key}{suffix}".lstrip("."), each) for suffix, each in found]
        default = (
            "" if found or field.get("default") is None else f"`{json.dumps(field['default'])}`"
        )
        meaning = " ".join(field["description"].split())
        default = _requirement(key, model) or default
        yield f"| `{key}` | {describe(field, root)} | {default} | {meaning} |"
    yield ""
    for name, each in inner:
        yield from _tables(name, each, root)


def reference_page() -> str:
    """Return docs/config.md."""
    schema = config_schema()
    return "\n".join([_INTRODUCTION, *_tables("", schema, schema)]).rstrip()


if __name__ == "__main__":
    print(reference_page())
