"""YAML as people expect it: `1e-5` is a number, `no` is a word, and a repeated key is an error."""

import re
from typing import Any

import yaml

from dmot_ray.errors import InputError

MAX_BYTES = 4_000_000
MAX_DEPTH = 30
MAX_VALUES = 500_000

_TAG = "tag:yaml.org,2002:"
_CORE_SCHEMA = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9][0-9_]{0,99}",
    "float": r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}
_NAMING_KEY = re.compile(
    r"(?i)(sensors(\.[\d*]+)?\.recorded|detections\.(sensors|path)|data\.(path|no_id)|name"
    r"|fusion\.custom\.[^.]+\.(version|files)|metrics\.reference(_study)?)"
)
_BLOCK_TEXT = re.compile(r"(?m)^( *)[\w.]+: +[|>][-+]? *\n(?:(?:\1 .*)?\n)*+(?:\1 .*)?")
_ODD = "[\xa0\u2000-\u200b\u202f\u3000]"
_ODD_SPACE = re.compile(
    rf"(?m)^[ -]*{_ODD}\s*([\w.*]+:|- )|^ *-{_ODD}|^([^#\n\"']{{0,500}}[{{,])?[ -]*[\w.*]+:{_ODD}"
)


class _Loader(yaml.SafeLoader):
    """Builds plain data only."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        keys = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _TAG + "merge":
                key.tag = _TAG + "str"
                if key.value in keys:
                    problem = f"the key '{key.value}' is repeated; keep one"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                keys.add(key.value)
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    """Quotes what either this loader or a YAML 1.1 one would not read as text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_list(self, data: Any) -> yaml.SequenceNode:
        plain = not any(isinstance(item, dict) for item in data)
        return self.represent_sequence(_TAG + "seq", data, flow_style=plain)


_Loader.yaml_implicit_resolvers = {}
for _name, _pattern in _CORE_SCHEMA.items():
    for _class in (_Loader, _Dumper):
        _class.add_implicit_resolver(_TAG + _name, re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value.replace("_", "")))
_Dumper.add_representer(list, _Dumper.represent_list)


def _check_size(text: str) -> None:
    """Refuse deep nesting, and aliases that blow up, before anything is built."""
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    values = 0
    for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise yaml.YAMLError(f"the alias *{event.anchor} contains itself")
            values += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        values += 1
        if len(opened) > MAX_DEPTH or values > MAX_VALUES:
            raise yaml.YAMLError(f"past the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} values")


def _keep_as_typed(node: yaml.Node, key: str) -> None:
    """Under the dotted keys that hold ids or names, let `001` and `1.10` be text."""
    if isinstance(node, yaml.MappingNode):
        for name, value in node.value:
            if isinstance(name, yaml.ScalarNode):
                _keep_as_typed(value, f"{key}.{name.value}".lstrip("."))
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _keep_as_typed(item, key)
    elif node.tag in (_TAG + "int", _TAG + "float") and any(
        _NAMING_KEY.fullmatch(part.strip()) for part in key.removeprefix("sweep.").split(",")
    ):
        node.tag = _TAG + "str"


def parse_yaml(text: str, where: str, key: str = "") -> Any:
    """Return the plain data in a config, or in the value of one `key`; `where` is for errors."""
    if odd := _ODD_SPACE.search(_BLOCK_TEXT.sub(lambda found: re.sub(r".", "-", found[0]), text)):
        line = text.count("\n", 0, odd.end())
        raise InputError(
            f"{where}, line {line + 1}: has a no-break space, or another that is not the plain "
            "one, as text that is pasted from a page often has. Type the spaces again."
        )
    try:
        _check_size(text)
        loader = _Loader(text)
        if (root := loader.get_single_node()) is None:
            return None
        _keep_as_typed(root, key)
        return loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        place = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if re.search(r"^ *\t", text, re.MULTILINE) else ""
        raise InputError(f"{where}{place}: {error.problem}.{hint}") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{where}: {str(error).splitlines()[0]}.") from error


def dump_yaml(data: Any) -> str:
    """Return YAML that `parse_yaml` reads back to the same data."""
    return str(yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100))
