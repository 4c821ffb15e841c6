"""From a preset's name, a file or a mapping to a validated config."""

import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from dmot_ray.config.keys import (
    FREE_FORM,
    anchor_paths,
    dotted_items,
    merged,
    name_classes,
    plain,
    set_key,
)
from dmot_ray.config.messages import explain
from dmot_ray.config.study import Config
from dmot_ray.config.yaml_text import MAX_BYTES, dump_yaml, parse_yaml
from dmot_ray.errors import InputError, suggest
from dmot_ray.sections import listed
from dmot_ray.text import decoder_for, foreign_line

Model = TypeVar("Model", bound=BaseModel)
ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config

_OWN_NAMES = ("custom", "sweep", "space", "at", "precision")  # Their keys may have capitals.
_FENCE = re.compile(r"(?m)^```\w*\s*?$")  # Around YAML that is copied from Markdown.
# A wheel carries the presets inside the package; a checkout has them at its top.
_PACKAGE = Path(__file__).parents[1]
_PRESETS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def list_presets() -> dict[str, str]:
    """Return the name and the description of each preset."""
    return {path.stem: _read(path)["description"] for path in sorted(_PRESETS.glob("*.yaml"))}


def validate(model: type[Model], data: Any, where: str = "", *, stored: bool = False) -> Model:
    """Validate plain data, or raise an `InputError` that names the key."""
    try:
        return model.model_validate(data, context={"stored": stored})
    except ValidationError as error:
        raise InputError(f"{where + ': ' if where else ''}{explain(error, model)}") from error


def parse_assignments(assignments: list[str], option: str = "--set") -> list[tuple[str, Any]]:
    """Read `dotted.key=value` options, whose values are YAML."""
    settings = []
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{option} {assignment}: write dotted.key=value.")
        settings.append((key.strip(), parse_yaml(value, f"{option} {key}", key.strip())))
    return settings


def _tidy(data: Any, where: str, parent: str = "") -> Any:
    """Put keys in lower case, and drop sections left empty."""
    if isinstance(data, list | tuple):
        return [_tidy(item, where) for item in data]
    if not isinstance(data, Mapping):
        return data
    tidied = {}
    for key, value in data.items():
        name = str(key) if parent in _OWN_NAMES else str(key).strip().lower()
        if name in tidied:
            raise InputError(f"{where}: the key '{key}' is repeated; keep one.")
        tidied[name] = value if name in FREE_FORM else _tidy(value, where, name)
    optional = (
        "description",
        "objects",
        "clutter_regions",
        "data",
        "detections",
        "tracker",
        "fusion",
        "network",
        "metrics",
        "sweep",
        "precision",
        "point_runs",
    )
    return {key: value for key, value in tidied.items() if value is not None or key not in optional}


def _find(name: str, folder: Path) -> Path:
    for path in (folder / os.path.expanduser(name), _PRESETS / f"{name}.yaml"):
        if os.path.isfile(path):
            return path
    if os.path.splitext(name)[1] or os.sep in name:
        raise InputError(f"{name}: no such config file.")
    raise InputError(f"'{name}' is neither a file nor a preset. {suggest(name, list_presets())}")


def _read(path: Path, depth: int = 0) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: a config may have at most {MAX_BYTES:,} bytes.")
        if line := foreign_line(content):
            raise InputError(f"{path}, line {line}: unknown code page; save the file as UTF-8.")
        text = decoder_for(content).decode(content, final=True)
    except (OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read: {error}.") from error
    data = parse_yaml(_FENCE.sub("", text.rstrip("\x1a")), str(path))
    if not isinstance(data, dict):
        raise InputError(
            f"{path}: a config is a mapping of keys; `dmot show quickstart` prints one."
        )
    return _resolve({"name": path.stem, **_tidy(data, str(path))}, path.parent, str(path), depth)


def allow_local_plugins(folder: Path = Path()) -> None:
    """Let modules in a folder be imported, after all that is installed."""
    if str(folder.absolute()) not in sys.path:
        sys.path.append(str(folder.absolute()))


def _has_named_files(folder: Path, data: dict[str, Any]) -> bool:
    """Say whether a config's folder has a file that one of its plug-ins names."""
    for key, value in dotted_items(data.get("fusion")):
        names = listed(value) if re.fullmatch(r"custom\.[^.]+\.files", key) else None
        if isinstance(names, list) and any(os.path.isfile(folder / str(each)) for each in names):
            return True
    return False


def _resolve(data: dict[str, Any], folder: Path, where: str, depth: int) -> dict[str, Any]:
    """Anchor paths and plug-in modules at the config's folder, and apply `extends`."""
    if folder != _PRESETS:
        allow_local_plugins(folder)
    anchor_paths(data, folder)
    if _has_named_files(folder, data):
        given = data.get("plugin_folders") or []
        if isinstance(given, list) and (own := os.path.abspath(folder)) not in given:
            data["plugin_folders"] = [*given, own]
    if (base := data.pop("extends", None)) is None:
        return data
    if depth > 10:
        raise InputError(f"{where}: `extends` goes round in a circle.")
    path = _PRESETS / f"{base}.yaml" if str(base) in _preset_names() else _find(str(base), folder)
    return dict(merged(_read(path, depth + 1), data))


def _preset_names() -> set[str]:
    return {path.stem for path in _PRESETS.glob("*.yaml")}


def load_config(source: ConfigSource, settings: Mapping[str, Any] | None = None) -> Config:
    """Load and validate a study.

    Args:
        source: A preset's name, the path of a YAML file, a mapping of the same shape, or a config.
        settings: Values of dotted keys that replace the source's. Mappings are merged, as by
            `extends`. Setting a swept key takes it out of the sweep. A plug-in may be given
            as its class.

    Raises:
        InputError: With the key and the mend.
    """
    where = ""
    if isinstance(source, Config):
        data = source.model_dump(mode="json")
    elif isinstance(source, Mapping):
        data = _resolve(_tidy(plain(source, "config"), "config"), Path(), "config", 0)
    else:
        where = os.fspath(source)
        data = _read(_find(where, Path()))
    allow_local_plugins()
    if "runs" in (settings or {}):
        data.pop("point_runs", None)
    for key, value in (settings or {}).items():
        set_key(data, key, given := plain(value, key))
        if isinstance(data.get("sweep"), dict):
            data["sweep"] = _without(data["sweep"], {key, *dict(dotted_items(given, key))})
    anchor_paths(data, Path())
    name_classes(data)
    config = validate(Config, data, where)
    for folder in config.plugin_folders:
        allow_local_plugins(Path(folder))
    return config


def _without(sweep: dict[str, Any], fixed: set[str]) -> dict[str, Any]:
    remaining = {
        ",".join(part for part in keys.split(",") if part.strip() not in fixed): values
        for keys, values in sweep.items()
    }
    return {keys: values for keys, values in remaining.items() if keys}


def flat(config: Config) -> dict[str, Any]:
    """Return a config's values by dotted key."""
    return dict(dotted_items(config.model_dump(mode="json")))


def config_yaml(config: Config) -> str:
    """Return a config with every default written out."""
    return dump_yaml(config.model_dump(mode="json"))
