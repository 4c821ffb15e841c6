"""Changes to the environment and to Ray's modules that last for one block."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from typing import Any


@contextlib.contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables inside a block; None removes one."""

    def apply(chosen: Mapping[str, str | None]) -> None:
        for name, value in chosen.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)


@contextlib.contextmanager
def replaced(owner: object, **values: Any) -> Iterator[None]:
    """Replace attributes of a module or a class inside a block.

    Ray has no switch for what this turns off, which is why we allow one minor version of it only.
    """
    before = {name: getattr(owner, name) for name in values}
    for name, value in values.items():
        setattr(owner, name, value)
    try:
        yield
    finally:
        for name, value in before.items():
            setattr(owner, name, value)


def do_nothing(*_: object, **__: object) -> None:
    """Stand in for a function that is not wanted."""
