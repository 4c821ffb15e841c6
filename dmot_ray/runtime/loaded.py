"""Users' own modules: which ones a plug-in uses, and whether what is loaded is what is on disk."""

import ast
import contextlib
import functools
import importlib.machinery
import importlib.util
import inspect
import marshal
import os
import re
import site
import sys
import sysconfig
import types
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from dmot_ray.errors import InputError

UNPACKED = "dmot-plugins-"
"""Starts the name of each passing folder that holds copies of plug-ins."""
_CLOCK_SLACK = 2.0  # Seconds. File systems and process tables keep coarse times.
_checked: dict[str, tuple[object, bytes]] = {}
"""For each module that was found current: its spec, which a reload replaces, and its source."""
_reloaded: set[str] = set()
_CACHE_HEADER = 16  # Bytes, by PEP 552.


def unpacked_folders() -> list[Path]:
    """Return those on Python's path that hold copies of plug-ins."""
    return [Path(each) for each in sys.path if Path(each).name.startswith(UNPACKED)]


def own_place(name: str) -> Path | None:
    """Return the file or folder of a top-level module, unless it is an installed one."""
    if name in ("dmot_ray", "__main__"):
        return None
    module = sys.modules.get(name)
    spec = getattr(module, "__spec__", None) if module else importlib.util.find_spec(name)
    if spec is None:
        return None
    origin = spec.origin if spec.has_location else None
    place = next(iter(spec.submodule_search_locations or ()), origin)
    if not place or _is_installed(Path(place)):
        return None
    return Path(os.path.abspath(place))


def _is_installed(place: Path) -> bool:
    """Say whether a module is Python's own, or an installer's, however it came onto the path."""
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    if any(place.is_relative_to(root) for root in roots):
        return True
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(place.parts)
    return in_packages or place.name in _installed_in(place.parent)


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """Return the files and folders that `pip install --target` has put into a folder."""
    records = (each.read_text(errors="replace") for each in folder.glob("*.dist-info/RECORD"))
    return {re.split("[/,]", line)[0] for text in records for line in text.splitlines()}


def files_at(place: Path) -> list[Path]:
    """Return the source files of a module or a package."""
    return sorted(place.rglob("*.py")) if place.is_dir() else [place]


def _imported_by(file: Path) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError, OSError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
            elif isinstance(node, ast.Call) and (name := _imported_by_call(node)):
                yield name


def _imported_by_call(call: ast.Call) -> str:
    """Return the top-level module that a call such as `import_module("helper")` spells out."""
    function = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
    first = call.args[0] if call.args else None
    if function in ("import_module", "__import__") and isinstance(first, ast.Constant):
        name = str(first.value).partition(".")[0]
        return name if name.isidentifier() else ""
    return ""


def reached_from(names: Iterable[str]) -> dict[str, Path]:
    """Return the user's own modules among some, and all those that they import, however late."""
    found: dict[str, Path] = {}
    waiting = set(names)
    while waiting:
        if (name := waiting.pop()) not in found and (place := own_place(name)):
            found[name] = place
            waiting.update(each for file in files_at(place) for each in _imported_by(file))
    return found


def refuse_outdated(packages: Iterable[str]) -> None:
    """Refuse to go on if a file of some packages has been edited since Python loaded it."""
    packages = set(packages)
    loaded = {n: m for n, m in sorted(sys.modules.copy().items()) if n.split(".")[0] in packages}
    for name, module in loaded.items():
        if not _is_current(module):
            with contextlib.suppress(OSError, TypeError):  # It may pass for the edited file's.
                os.unlink(module.__cached__)
            raise InputError(
                f"the module {name} has been edited since Python loaded it, so its old code would "
                f"run under the name of the new. Restart Python; or call importlib.reload on {name}"
                ", and then on each module that imports from it."
            )
    for name, module in loaded.items():
        for other in _outdated_imports(module, loaded):
            raise InputError(
                f"the module {name} still holds what it imported from {other} before that was "
                f"reloaded. Restart Python, or call importlib.reload on {name}."
            )


def _outdated_imports(module: types.ModuleType, loaded: Mapping[str, Any]) -> Iterator[str]:
    """Yield the modules from which one has taken a name that now stands for something else."""
    if module.__name__ not in _checked:
        return
    tree = ast.parse(_checked[module.__name__][1])
    changed = {name for name, count in _assignments(tree).items() if count}
    for node in (node for node in tree.body if isinstance(node, ast.ImportFrom)):
        name = importlib.util.resolve_name(
            "." * node.level + (node.module or ""), module.__package__
        )
        if name not in _reloaded or name not in loaded:
            continue
        theirs, own = vars(loaded[name]), vars(module)
        pairs = [(each.name, each.asname or each.name) for each in node.names]
        pairs = [(key, key) for key in theirs if key[0] != "_"] if pairs[0][0] == "*" else pairs
        if any(own.get(b) is not theirs.get(a) for a, b in pairs if b in own.keys() - changed):
            yield name


def _is_current(module: types.ModuleType) -> bool:
    import psutil

    spec = getattr(module, "__spec__", None)
    if not spec or type(spec.loader) is not importlib.machinery.SourceFileLoader:
        return True
    if not (file := Path(spec.origin)).is_file():
        return False
    source = file.read_bytes().replace(b"\r\n", b"\n")
    known_spec, known_source = _checked.get(module.__name__, (None, b""))
    if known_spec is spec:
        return source == known_source
    touched = file.stat().st_ctime > psutil.Process().create_time() - _CLOCK_SLACK
    if touched and not _was_made_from(module, source):
        return False
    if known_spec:
        _reloaded.add(module.__name__)
    _checked[module.__name__] = spec, source
    return True


def _cached_code(module: types.ModuleType) -> object:
    """Return the code that Python kept when it imported a module, if it keeps any."""
    with contextlib.suppress(OSError, TypeError, ValueError, EOFError):
        if not sys.dont_write_bytecode and os.access(module.__cached__, os.W_OK):
            return marshal.loads(Path(module.__cached__).read_bytes()[_CACHE_HEADER:])
    return None


def _assignments(tree: ast.Module) -> Counter[str]:
    return Counter(
        node.id if isinstance(node, ast.Name) else node.attr
        for node in ast.walk(tree)
        if isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store)
    )


def _was_made_from(module: types.ModuleType, source: bytes) -> bool:
    """Compare some source with a module's functions, and with its cached code.

    With no such code, its plain constants and defaults are compared instead.
    """
    try:
        tree = ast.parse(source)
        whole = compile(source, str(module.__file__), "exec", dont_inherit=True)
    except SyntaxError:
        return False
    compiled = list(_codes(whole))
    named = {code.co_qualname for code in compiled}  # A reload leaves old functions behind.
    own = (f for f in _functions(module, module.__name__) if f.co_filename == module.__file__)
    if not all(f in compiled for f in own if f.co_qualname in named):
        return False
    if (cached := _cached_code(module)) is not None:
        return cached == whole
    changed = {name for name, count in _assignments(tree).items() if count > 1}
    return all(_spells(node, value) for node, value in _constants(tree.body, module, changed))


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield inner
            yield from _codes(inner)


def _functions(holder: Any, module: str) -> Iterator[types.CodeType]:
    for value in list(vars(holder).values()):
        if isinstance(value, type):
            if value.__module__ == module and holder.__name__ == module:
                yield from _functions(value, module)
        elif isinstance(function := _plain_function(value), types.FunctionType):
            yield function.__code__


def _plain_function(value: Any) -> Any:
    value = value.fget if isinstance(value, property) else value
    return inspect.unwrap(value) if "__wrapped__" in dir(value) else value


def _constants(body: list[ast.stmt], holder: Any, changed: set[str]) -> Iterator[tuple[Any, Any]]:
    """Yield each expression that gives a constant or a default its value, and the loaded value."""
    members = vars(holder)
    for node in body:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            if isinstance(target, ast.Name) and target.id in members.keys() - changed:
                yield node.value, members[target.id]
        elif isinstance(node, ast.ClassDef) and isinstance(members.get(node.name), type):
            yield from _constants(node.body, members[node.name], changed)
        elif isinstance(node, ast.FunctionDef):
            function = _plain_function(members.get(node.name))
            defaults = getattr(function, "__defaults__", None) or ()
            yield from zip(node.args.defaults, defaults, strict=False)


def _spells(node: ast.expr | None, value: Any) -> bool:
    """Say whether an expression may have given a value. Only plain ones can be told."""
    if node is None or type(value) not in (bool, int, float, str, tuple):
        return True
    try:
        return repr(ast.literal_eval(node)) == repr(value)
    except (ValueError, TypeError):
        return True
