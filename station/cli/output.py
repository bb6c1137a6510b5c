"""What all commands share: `--json`, and tables in which users' text stays text."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rich.console import Console

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document; logs go to standard error.")]


def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    # A pipe has no width, and a wrapped id cannot be searched for.
    width = None if stream.isatty() else 200
    return Console(file=stream, width=width, markup=False, emoji=False, highlight=False)


def print_json(document: Any) -> None:
    typer.echo(json.dumps(document, allow_nan=False))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.table import Column, Table

    cells = [[str(cell) for cell in row] for row in rows]
    # No word is split, so that an id can be copied. A table that needs more room runs over the terminal's edge.
    widths = [
        max(len(word) for text in column for word in [*text.split(), ""])
        for column in zip(headings, *cells, strict=True)
    ]
    columns = (Column(heading, min_width=width) for heading, width in zip(headings, widths, strict=True))
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    for row in cells:
        table.add_row(*row)
    if title:
        typer.secho(f"\n{title}", bold=True)
    console().print(table, crop=False)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)
