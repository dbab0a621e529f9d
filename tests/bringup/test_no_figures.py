"""With --no-figures a command writes its page and its summary, and draws nothing."""

import json
from pathlib import Path

import pytest
from support import THREE

SHORT = [THREE, "--set", "duration_s=2"]


def assert_page_without_figures(folder):
    assert not Path(folder, "figures").exists()
    assert "data:image/png" not in Path(folder, "report.html").read_text()
    return json.loads(Path(folder, "summary.json").read_text())


def test_a_run_and_its_reports_keep_their_summary_and_their_plots(cli):
    cli("sim", *SHORT, "--no-figures", "--out", "run")
    cli("report", "run", "--no-figures", "--out", "again")
    cli("report", "run", "run", "--no-figures", "--out", "both")
    assert assert_page_without_figures("run") == assert_page_without_figures("again")
    assert len(assert_page_without_figures("both")["runs"]) == 2
    for folder in ("run", "again", "both"):
        assert "uPlot(" in Path(folder, "report.html").read_text()


@pytest.mark.parametrize(
    "study", [("sweep", "--vary", "communication.loss=0,0.1"), ("margin", "--max-delay-ms", 10)]
)
def test_a_study_still_writes_its_page(cli, study):
    cli(*study, *SHORT, "--no-figures", "--out", "out")
    assert assert_page_without_figures("out")
