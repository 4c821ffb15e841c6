"""The JSON Schema of configs, and the reference page, both from the models.

Run as a module, it prints the page.
"""

import json
from collections.abc import Iterator
from typing import Any

from dmot_ray.config.messages import Schema, describe, sections_in
from dmot_ray.config.study import Config

_EXTENDS = (
    "A preset or a file to start from. Mappings are merged; lists, `sweep` and `options` are "
    "replaced."
)
_INTRODUCTION = """# Config reference

A config is a YAML file; `dmot show NAME` prints one in full, and `--set dotted.key=value`
changes a key (`sensors.0.clutter_rate=5`, or `sensors.*.clutter_rate=5` for every group).
A mapping given there, or in a sweep, is merged as by `extends`. A key that would have no effect,
such as `network.range` on the full topology, is refused.
[config.schema.json](config.schema.json) gives editors completion: start a config with
`# yaml-language-server: $schema=PATH/config.schema.json`. `make docs` writes both from the models.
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


def _tables(path: str, model: Schema, root: Schema) -> Iterator[str]:
    yield f"## {f'`{path}`' if path else 'Top level'}\n"
    if path:
        yield model["description"] + "\n"
    yield "| key | allowed | default | meaning |\n| --- | --- | --- | --- |"
    inner = []
    for key, field in model["properties"].items():
        found = list(sections_in(field, root))
        inner += [(f"{path}.{key}{suffix}".lstrip("."), each) for suffix, each in found]
        default = (
            "" if found or field.get("default") is None else f"`{json.dumps(field['default'])}`"
        )
        meaning = " ".join(field["description"].split())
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
