"""What the commands print. Results go to standard output, and all else to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rich.box
import rich.table
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from mg_analysis.metrics.summary import Summary
from mg_analysis.report import tables
from mg_analysis.report.islands import island_table
from mg_analysis.report.statements import Statement, other_warnings, verdict
from mg_analysis.signals.run import Run
from mg_common.errors import for_terminal, printable

_MOST_ROWS = 40
_REDRAW_S = 0.25


def _console(*, stderr: bool = False) -> Console:
    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    width = 120 if piped else None
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def show_text(text: str, style: str | None = None) -> None:
    """Prints a part of the result, on standard output."""
    _console().print(for_terminal(text, sys.stdout), style=style, soft_wrap=True)


def show_message(text: str) -> None:
    """Prints a hint or a node's log, on standard error, so that `--json` stays clean."""
    print(for_terminal(text, sys.stderr), file=sys.stderr, flush=True)


def show_json(data: Any) -> None:
    print(json.dumps(data, indent=2, allow_nan=False))


def _row_style(table: tables.Table, index: int) -> str | None:
    return "red" if index in table.failing else None


def _rich_table(table: tables.Table, header: list[str], rows: list[list[str]]) -> rich.table.Table:
    drawn = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for index, column in enumerate(zip(header, *rows, strict=True)):
        drawn.add_column(
            column[0],
            justify="right" if table.numeric and index else "left",
            overflow="fold",
            no_wrap=not any(" " in text for text in column),
        )
    for index, row in enumerate(rows):
        drawn.add_row(*row, style=_row_style(table, index))
    return drawn


def show_table(table: tables.Table) -> None:
    """Prints a table. If the terminal is too narrow for it, prints each row as a list item."""
    if not table.rows:
        return
    console = _console()
    header, *rows = ([*map(printable, row)] for row in [table.header, *table.rows[:_MOST_ROWS]])
    show_text(f"\n{table.title}", "bold")
    drawn = _rich_table(table, header, rows)
    drawn_words = "".join(segment.text for segment in console.render(drawn)).split()
    if {word for row in [header, *rows] for word in " ".join(row).split()} <= set(drawn_words):
        console.print(drawn)
    else:
        for index, row in enumerate(rows):
            pairs = (
                f"{name}: {text}" if name else text for name, text in zip(header, row, strict=True)
            )
            show_text(f"- {'; '.join(pairs)}", _row_style(table, index))
    if len(table.rows) > _MOST_ROWS:
        show_text(f"... and {len(table.rows) - _MOST_ROWS:,} more rows")
    if table.legend:
        console.print(for_terminal(table.legend, sys.stdout), style="dim")


def show_statements(statements: list[Statement]) -> None:
    show_text("")
    for statement in statements:
        show_text(statement.text, {True: "green", False: "red", None: None}[statement.good])


def _show_list(title: str, items: list[str]) -> None:
    if items:
        show_text("\n- ".join([f"\n{title}", *items]))


def _counted(items: list[str], noun: str) -> str:
    return f"{len(items):,} {noun}{'' if len(items) == 1 else 's'}"


def show_verdict(run: Run, summary: Summary, *, verbose: bool) -> None:
    """Prints a run's verdict, what failed, its warnings, and how much was not checked.

    `verbose` adds the tables, and lists what was not checked and what was assumed.
    """
    if verbose and summary["stages"]:
        show_table(tables.dispatch_table(summary, last_stages=4))
        show_table(tables.stage_table(summary))
    if verbose:
        show_table(tables.check_table(summary["verdict"]))
        show_table(island_table(summary["verdict"]["islands"]))
    show_table(tables.criteria_table(summary["verdict"]))

    statements = verdict(run, summary)
    show_statements(statements)
    warnings = other_warnings(summary, statements)
    for warning in warnings[:_MOST_ROWS]:
        show_text(f"Warning: {warning}", "yellow")
    if more := warnings[_MOST_ROWS:]:
        show_text(f"... and {_counted(more, 'more warning')}, in the report.", "yellow")

    not_checked = summary["verdict"]["not_checked"]
    printed_on_reading = run.scenario.document.notes if run.scenario else {}
    notes = [note for note in summary["notes"] if note not in printed_on_reading]
    if verbose:
        _show_list("Not checked, so the verdict says nothing of these:", not_checked)
        _show_list("Notes on what was assumed:", notes)
        show_text("")
    else:
        assumed = f", with {_counted(notes, 'note')} on what was assumed" if notes else ""
        items = _counted(not_checked, "item")
        show_text(f"Not checked: {items}. The report and --verbose list them{assumed}.")


def show_report_path(out: Path) -> None:
    show_text(f"Report: {out / 'report.html'}")


def show_study(
    result: Any, as_json: bool, out: Path, *parts: tables.Table | list[Statement]
) -> None:
    """Prints a study's tables and statements and the path of its report, or else its JSON."""
    if as_json:
        show_json(result)
        return
    for part in parts:
        if isinstance(part, tables.Table):
            show_table(part)
        else:
            show_statements(part)
    show_report_path(out)


@contextmanager
def progress_bar(
    total: float | None, unit: str, *, shown: bool = True
) -> Iterator[Callable[..., None]]:
    """Shows a progress bar, and yields a function `update(done, state)` that redraws it.

    Rich's own redrawing thread is off, since a forked process could inherit a lock that the thread
    holds. The bar takes the terminal over, so pass `shown=False` where a debugger may be used.
    """
    of_total = f"of {total:g} " if total else ""
    columns = (TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[amount]}"))
    console = _console(stderr=True)
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        auto_refresh=False,
        disable=not (shown and console.is_terminal),
    ) as bar:
        task = bar.add_task("starting", total=total, amount="")
        redraw_at_s = 0.0

        def update(done: float, state: str = "running") -> None:
            nonlocal redraw_at_s
            if time.monotonic() >= redraw_at_s or state != bar.tasks[0].description:
                redraw_at_s = time.monotonic() + _REDRAW_S
                amount = f"{round(done, 1):g} {of_total}{unit}"
                bar.update(task, completed=done, description=state, amount=amount, refresh=True)

        yield update
