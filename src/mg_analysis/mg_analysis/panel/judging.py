"""The panel's verdict: the limits as the run goes, and the whole verdict once there is one."""

from collections import defaultdict
from typing import Any

from mg_analysis.checks import CHECKS, NAMED_CHECKS
from mg_analysis.metrics.verdict import judge
from mg_analysis.panel.history import History
from mg_analysis.report.statements import Statement
from mg_analysis.report.wording import in_words
from mg_analysis.rules.result import Scope
from mg_analysis.signals.run import Run
from mg_common import channels, topics
from mg_common.recording import Recording

_LIVE_CHECKS = [name for name, check in CHECKS.items() if check.live]


class LiveVerdict:
    """Judges one `History` as it grows."""

    def __init__(self) -> None:
        self._broken: dict[str, dict[str, Any]] = {}
        self._checked = False
        self._named: list[str] | None = None

    def update(self, history: History, *, is_live: bool, is_well: bool) -> Statement:
        """Returns what can be said now. It reassures only while all `is_well`."""
        if history.verdict and not is_live:
            return history.verdict
        if history.is_site:
            return Statement(None, "A site has no verdict, and this panel checks no limits there.")
        if history.reports:
            self._check(history)
        basis = f" The verdict will rest on {', '.join(self._named)} alone." if self._named else ""
        if self._broken:
            broken = " · ".join(map(in_words, self._broken.values()))
            return Statement(False, f"Broken so far: {broken}.{basis}")
        if history.has_ended or history.plant_is_silent:
            return Statement(None, "No verdict has come yet.")
        if not history.description:
            return Statement(None, "")
        text = f"The verdict comes when the run ends.{basis}"
        if not history.description.plant.reports_grid:
            return Statement(None, f"This plant's limits are not checked as it runs. {text}")
        if self._checked and is_well:
            return Statement(None, f"No limit was broken while this panel watched. {text}")
        return Statement(None, text)

    def _check(self, history: History) -> None:
        series = history.series[channels.MEASUREMENT.name]
        measured = {name: x.records for name, x in series.items()}
        recording = Recording(
            description_text=history.description_text,
            grid=history.reports.get(topics.GRID.name),
            grid_loading=history.reports.get(topics.GRID_LOADING.name),
            criteria=history.reports.get(topics.CRITERIA.name),
            events=history.events,
            channels=defaultdict(dict, measurement=measured),
        )
        if measured and (run := Run(recording, None)).recorded_description:
            self._checked = True
            self._named = run.requirement(NAMED_CHECKS)
            found = judge(run, Scope(ends_run=False), _LIVE_CHECKS)
            for check in [*found["checks"], *found["other_checks"]]:
                if check["holds"] is False:
                    known = self._broken.get(check["name"], check)
                    self._broken[check["name"]] = max(known, check, key=_excess)


def _excess(check: dict[str, Any]) -> float:
    return float(abs((check["worst"] or 0.0) - (check["limit"] or 0.0)))
