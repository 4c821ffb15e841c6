"""Validation errors in words that name the key and the mend."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from dmot_ray.errors import suggest

_BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}
Schema = Mapping[str, Any]


def alternatives(schema: Schema, root: Schema) -> list[Schema]:
    """Return the plain schemas that a JSON Schema allows, references followed."""
    if "$ref" in schema:
        return [root["$defs"][schema["$ref"].rsplit("/", 1)[1]]]
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return [each for option in options for each in alternatives(option, root)]
    return [schema]


def describe(schema: Schema, root: Schema) -> str:
    """Say in a few words what a JSON Schema allows."""
    words = []
    for option in alternatives(schema, root):
        kind = option.get("type")
        if "enum" in option or "const" in option:
            words += [str(value) for value in option.get("enum", [option.get("const")])]
        elif kind in ("number", "integer"):
            bounds = [f"{sign} {option[key]:g}" for key, sign in _BOUNDS.items() if key in option]
            words.append(
                f"{'an integer' if kind == 'integer' else 'a number'} {' and '.join(bounds)}"
            )
        elif kind == "array":
            words.append(
                f"a list of {len(option['prefixItems'])}" if "prefixItems" in option else "a list"
            )
        elif kind != "null":
            names = {"boolean": "true or false", "string": "text", "object": "a mapping"}
            words.append(names.get(str(kind), "anything"))
    return " or ".join(word.strip() for word in words)


def _child(schema: Schema, root: Schema, part: str | int) -> Schema | None:
    for option in alternatives(schema, root):
        if isinstance(part, int) and option.get("type") == "array":
            items = option.get("prefixItems") or [option.get("items", {})]
            return dict(items[min(part, len(items) - 1)])
        found = option.get("properties", {}).get(part, option.get("additionalProperties"))
        if isinstance(found, dict):
            return found
    return None


def sections_in(schema: Schema, root: Schema) -> Iterator[tuple[str, Schema]]:
    """Yield the models that a key holds, with the suffix that leads to them."""
    for option in alternatives(schema, root):
        if "properties" in option:
            yield "", option
        for holder, suffix in (("items", ".N"), ("additionalProperties", ".NAME")):
            if isinstance(option.get(holder), dict):
                yield from ((suffix, each) for _, each in sections_in(option[holder], root))


def _keys_under(schema: Schema, root: Schema, path: str) -> Iterator[str]:
    for suffix, section in sections_in(schema, root):
        for name, inner in section["properties"].items():
            yield (key := f"{path}{suffix}.{name}".lstrip("."))
            yield from _keys_under(inner, root, key)


def _is_plain_setting(key: str, every: list[str]) -> bool:
    is_section = any(other.startswith(f"{key}.") for other in every)
    return not is_section and not key.startswith(("data.", "detections."))


def _unknown_key(word: str, path: str, schema: Schema, root: Schema) -> str:
    """Say where a key of that name surely belongs, or what was meant, or what the keys are.

    A word that names a section, a column, or several keys means other things elsewhere.
    """
    every = list(_keys_under(root, root, ""))
    inside, outside = (
        sorted((key for key in keys if key.rpartition(".")[2] == word), key=len)
        for keys in (_keys_under(schema, root, path), every)
    )
    if not inside and word in outside:
        return "It belongs at the top of the config."
    if "_" not in word and (len(outside) != 1 or not _is_plain_setting(outside[0], every)):
        outside = []
    if found := inside or outside:
        return f"It belongs in another section: {' or '.join(found[:3])}."
    known = [name for each in alternatives(schema, root) for name in each.get("properties", {})]
    return suggest(word, known)


def explain(error: ValidationError, model: type[BaseModel], prefix: str = "") -> str:
    """Describe the first mistake in some settings."""
    problems = error.errors()
    problem = next((each for each in problems if each["type"] == "extra_forbidden"), problems[0])
    root = model.model_json_schema()
    schema: Schema = root
    path = [prefix] if prefix else []
    for part in problem["loc"]:  # Parts that name a branch of a union match nothing, and drop out.
        if (child := _child(schema, root, part)) is not None:
            schema, path = child, [*path, str(part)]
    key = ".".join(path)
    if problem["type"] in ("extra_forbidden", "invalid_key"):
        word = str(problem["loc"][-1])
        hint = _unknown_key(word, key, schema, root)
        return f"unknown key '{'.'.join([*path, word])}'. {hint}"
    if problem["type"] == "missing":
        return f"{key} is missing."
    if problem["type"] == "value_error":
        text = problem["msg"].removeprefix("Value error, ")
        return f"{key + ': ' if key else ''}{text}{'' if text[-1] in '.?' else '.'}"
    if problem["type"].endswith(("too_short", "too_long")):
        return f"{key}: {problem['msg']}."
    choices = [str(value) for each in alternatives(schema, root) for value in each.get("enum", ())]
    hint = suggest(str(problem["input"]), choices) if choices else ""
    return (
        f"{key or 'the config'}: {str(problem['input'])[:80]!r} is not allowed; it must be "
        f"{describe(schema, root)}. {hint if hint.endswith('?') else ''}"
    ).strip()
