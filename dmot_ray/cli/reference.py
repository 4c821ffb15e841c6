"""The reference of the commands, from their own help. Run as a module, it prints the page."""

from collections.abc import Iterator
from typing import Any

from typer.main import get_command

from dmot_ray.cli.main import app

_INTRODUCTION = """# Command reference

`dmot COMMAND --help` prints the same. A command exits with 0 if it succeeds, with 1 if a study
fails, and with 2 for a mistake in its input. `make docs` generates this page.
"""


def _text(words: str | None) -> str:
    return " ".join((words or "").split()).replace("|", "\\|").replace("<", "\\<")


def _row(parameter: Any) -> str:
    is_argument = parameter.param_type_name == "argument"
    names = (
        [parameter.name.upper()] if is_argument else [*parameter.opts, *parameter.secondary_opts]
    )
    meaning = _text(parameter.help)
    is_shown = isinstance(parameter.default, str | int | float) and parameter.default is not False
    default = f"`{parameter.default}`" if is_shown else "**required**" * parameter.required
    return f"| {', '.join(f'`{name}`' for name in names)} | {default} | {meaning} |"


def _sections(name: str, command: Any) -> Iterator[str]:
    for own, inner in getattr(command, "commands", {}).items():
        if inner.hidden:
            continue
        yield f"## `{name} {own}`\n\n{_text(inner.help)}\n"
        if shown := [each for each in inner.params if not getattr(each, "hidden", False)]:
            yield "| argument or option | default | meaning |\n| --- | --- | --- |"
            yield from map(_row, shown)
            yield ""
        yield from _sections(f"{name} {own}", inner)


def commands_page() -> str:
    """Return docs/commands.md."""
    return "\n".join([_INTRODUCTION, *_sections("dmot", get_command(app))]).rstrip()


if __name__ == "__main__":
    print(commands_page())
