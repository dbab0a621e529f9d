"""A run as HTML for a notebook: its verdict, its checks and its main plots. It has no script."""

import base64
from html import escape

from mg_analysis.metrics.summary import summarize
from mg_analysis.report import tables
from mg_analysis.report.figures.canvas import as_png, style
from mg_analysis.report.figures.chart import Chart
from mg_analysis.report.figures.chart_figure import ChartFigure
from mg_analysis.report.single_run import drawings, facts_of
from mg_analysis.report.statements import other_warnings, verdict
from mg_analysis.signals.run import Run

_FIGURES = ("frequency", "generation", "marginal_cost", "lambda", "mean_voltage", "reactive_share")


def _row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _table(table: tables.Table) -> str:
    rows = [_row(table.header, "th"), *(_row(row, "td") for row in table.rows)]
    return f"<table>{''.join(rows)}</table>" if table.rows else ""


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>{content}</details>"


def _items(texts: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def _pictures(run: Run) -> list[str]:
    pictures = []
    with style():
        chart_figure = ChartFigure()
        for _, title, _, chart in drawings(run, _FIGURES):
            if isinstance(chart, Chart):
                png = as_png(chart_figure.draw(chart))
                source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
                pictures.append(f'<img src="{source}" alt="{escape(title)}" width="720">')
    return pictures


def run_as_html(run: Run) -> str:
    summary = summarize(run)
    headline, *others = said = verdict(run, summary)
    warnings = [f"Warning: {text}" for text in other_warnings(summary, said)]
    parts = [
        f"<p>{escape(facts_of(run, summary))}</p>",
        f"<p><strong>{escape(headline.text)}</strong></p>",
        _items([*(statement.text for statement in others), *warnings]),
        _table(tables.criteria_table(summary["verdict"])),
        _folded("Checks", _table(tables.check_table(summary["verdict"]))),
        _folded("Not checked", _items(summary["verdict"]["not_checked"])),
        *_pictures(run),
    ]
    # These classes keep Jupyter from reading a user's $ as the start of a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
