"""Writing tables: whole or not at all, and with users' text kept as text."""

import contextlib
import os
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from dmot_ray.errors import InputError


def spreadsheet_safe(table: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula, or change.

    That is text starting with = + - or @, and digits that it would round or strip of zeros.
    """
    risky = r"^(\s*[-+=@]|[\t\r]|'[-+=@\d']|\d{12,}$|0\d+$|\d+[eE]\d+$)"
    text = [name for name, kind in table.schema.items() if kind == pl.String]
    safe = table.with_columns(pl.col(name).str.replace(risky, "'$1") for name in text)
    return safe.rename(lambda name: f"'{name}" if name.startswith(tuple("-+=@")) else name)


def check_target(path: Path, source: object, others: tuple[str, ...] = ()) -> None:
    """Refuse, before any work is done, a table that could not or should not be written."""
    if path.suffix.lower() not in (*others, ".csv", ".parquet"):
        raise InputError(
            f"{path}: the name must end in {', '.join([*others, '.csv'])} or .parquet."
        )
    if path.is_dir():
        raise InputError(f"{path}: is a folder.")
    read = isinstance(source, str | os.PathLike) and os.path.exists(source)
    if read and path.exists() and path.samefile(str(source)):
        raise InputError(f"{path}: is the file being read. Give --out another name.")
    if not next(parent for parent in path.absolute().parents if parent.exists()).is_dir():
        raise InputError(f"{path}: what should be its folder is a file.")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_blocks(path: Path, blocks: Iterable[pl.DataFrame]) -> None:
    """Write blocks of rows, one or more, as one CSV or Parquet file, by extension."""
    with (
        replacing(path) as temporary,
        temporary.open("wb") as file,
        contextlib.ExitStack() as stack,
    ):
        writer = None
        for number, block in enumerate(blocks):
            if path.suffix.lower() == ".csv":
                file.write(spreadsheet_safe(block).write_csv(include_header=not number).encode())
                continue
            import pyarrow.parquet as pq

            table = block.to_arrow()
            writer = writer or stack.enter_context(
                pq.ParquetWriter(file, table.schema, compression="zstd")
            )
            writer.write_table(table)
