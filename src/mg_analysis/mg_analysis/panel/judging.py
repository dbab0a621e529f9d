"""The panel's verdict: the limits as the run goes, and the whole verdict once there is one."""

import json
from collections import defaultdict
from typing import Any

from mg_analysis.checks import CHECKS, NAMED_CHECKS
from mg_analysis.metrics.verdict import judge
from mg_analysis.panel.feed import Feed
from mg_analysis.report.statements import Statement, headline
from mg_analysis.report.wording import in_words
from mg_analysis.rules.result import Scope
from mg_analysis.signals.run import Run
from mg_common.recording import Recording

_LIVE_CHECKS = [name for name, check in CHECKS.items() if check.live]


class LiveVerdict:
    def __init__(self) -> None:
        self._starts = -1
        self._broken: dict[str, dict[str, Any]] = {}
        self._checked = False
        self._named: list[str] | None = None

    def update(self, feed: Feed) -> Statement:
        if feed.starts != self._starts:
            self._starts = feed.starts
            self._broken = {}
            self._checked = False
        if feed.verdict_text and not feed.controllable:
            whole = json.loads(feed.verdict_text)
            failed = [in_words(check) for check in whole["checks"] if check["holds"] is False]
            return Statement(whole["holds"], " · ".join([headline(whole).text, *failed]))
        if any(x is not None for x in (feed.fresh_grid, feed.fresh_loading, feed.fresh_criteria)):
            self._check(feed)
        basis = f" The verdict will rest on {', '.join(self._named)} alone." if self._named else ""
        if self._broken:
            broken = " · ".join(map(in_words, self._broken.values()))
            return Statement(False, f"Broken so far: {broken}.{basis}")
        text = "No limit was broken while this panel watched. The verdict comes when the run ends."
        return Statement(None, text + basis if self._checked else "")

    def _check(self, feed: Feed) -> None:
        recording = Recording(
            description_text=feed.description_text,
            grid=feed.fresh_grid,
            grid_loading=feed.fresh_loading,
            criteria=feed.fresh_criteria,
            events=feed.events,
            channels=defaultdict(dict, measurement=feed.measurement),
        )
        if feed.measurement and (run := Run(recording, None)).recorded_description:
            self._checked = True
            self._named = run.requirement(NAMED_CHECKS)
            found = judge(run, Scope(ends_run=False), _LIVE_CHECKS)
            for check in [*found["checks"], *found["other_checks"]]:
                if check["holds"] is False:
                    known = self._broken.get(check["name"], check)
                    self._broken[check["name"]] = max(known, check, key=_excess)


def _excess(check: dict[str, Any]) -> float:
    return float(abs((check["worst"] or 0.0) - (check["limit"] or 0.0)))
