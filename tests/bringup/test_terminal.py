import fcntl
import json
import os
import pty
import re
import struct
import sys
import termios
import threading
from contextlib import suppress
from pathlib import Path

import pytest
from support import FAULTS, THREE

from mg_analysis.report.statements import Statement
from mg_analysis.report.tables import Table
from mg_bringup import console
from mg_common.errors import suggest
from mg_sim.studies.paper import claims_statements, claims_table


@pytest.mark.parametrize("columns", [80, 30])
def test_no_word_is_broken_in_a_narrow_terminal(columns, monkeypatch):
    sentence = "The least-cost optimum was approached asynchronously by every microgrid. " * 3
    table = Table("Title", ["extraordinarily long heading"] * 4, [["microgrid_name_7"] * 4])
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    with open(terminal, "w", encoding="utf-8") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setenv("COLUMNS", str(columns))
        console.show_table(table)
        console.show_statements([Statement(True, sentence)])
    printed = b""
    with suppress(OSError):  # which is how a closed terminal ends
        while more := os.read(screen, 4096):
            printed += more
    os.close(screen)
    text = re.sub(r"\x1b\[[\d;]*m", "", printed.decode())
    assert max(map(len, text.splitlines())) <= columns
    assert sentence.strip() in " ".join(text.split())
    assert (text.count("extraordinarily"), text.count("microgrid_name_7")) == (4, 4)


def test_the_verdict_its_failures_and_its_warnings_fit_one_screen(cli):
    arguments = ("sim", FAULTS / "undervoltage.yaml", "--no-figures")
    short = cli(*arguments, "--out", "run").out
    summary = json.loads(Path("run/summary.json").read_text())
    not_checked = summary["verdict"]["not_checked"]
    lines = short.strip().splitlines()
    assert len(lines) <= 12
    assert lines[0].startswith("Verdict: it does not hold")
    for check in summary["verdict"]["checks"]:
        assert (f"\n{check['name']}: " in short) == (check["holds"] is False)
    assert all(warning in short for warning in summary["warnings"])
    assert lines[-2].startswith(f"Not checked: {len(not_checked)} items")
    assert lines[-1] == "Report: run/report.html"

    long = cli(*arguments, "--verbose").out
    assert all(text in long for text in [*lines[:-2], *not_checked, *summary["notes"]])


def test_the_verdict_is_printed_before_the_figures_are_drawn(cli, monkeypatch):
    found = []
    monkeypatch.setattr(console, "show_statements", lambda _: found.extend(os.listdir("run")))
    cli("sim", THREE, "--set", "duration_s=1", "--out", "run", figures=True)
    assert {"summary.json"} <= set(found) <= {"summary.json", "bag"}
    assert Path("run/figures/frequency.png").is_file()


def test_a_progress_bar_moves_with_no_thread_that_a_fork_could_inherit(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")  # Rich then takes any stream for a terminal
    monkeypatch.setenv("TERM", "xterm")
    before = set(threading.enumerate())
    with console.progress_bar(4, "studies") as show:
        show(1, "delays")
        show(2, "synchrony")
        assert set(threading.enumerate()) <= before
        drawn = capsys.readouterr().err
    assert "1 of 4 studies" in drawn
    assert "2 of 4 studies" in drawn


def test_a_sweep_has_no_thread_left_when_it_draws(cli):
    before = set(threading.enumerate())
    cli("sweep", THREE, "--set", "duration_s=1", "--seeds", 3, "--no-figures")
    assert set(threading.enumerate()) <= before


def test_a_flag_takes_no_value_in_the_help(cli):
    assert re.search(r"--json +Print only", cli("sim", "--help").out)


def test_an_unknown_name_among_a_few_gets_the_list_of_them():
    names = [f"mg{number}" for number in range(1, 7)]
    assert suggest("mg9", names) == f"Use one of: {', '.join(names)}."
    assert suggest("nrth", ["north", *names, "east", "west"]) == "Did you mean 'north'?"


def test_the_papers_claims_that_fail_are_marked_and_counted():
    claim = {"study": "rates", "claim": "is quick", "paper": "2 s", "ours": "3 s"}
    claims = [claim | {"holds": holds} for holds in (True, False, True)]
    table = claims_table(claims)
    assert ([row[0] for row in table.rows], table.failing) == (["holds", "FAILS", "holds"], {1})
    *_, count = claims_statements({"claims": claims, "model": "phasor"})
    assert count.text == "2 of 3 claims hold on our phasor plant."
