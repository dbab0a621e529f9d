"""A run's islands and blackouts, as sentences and as a table."""

from collections.abc import Iterable, Iterator

from mg_analysis.metrics.verdict import Verdict, failed_checks
from mg_analysis.report.tables import Table, failing_rows, span
from mg_analysis.signals.blackouts import buses_by_blackouts
from mg_analysis.signals.run import Run
from mg_common.errors import listing

_MOST_SENTENCES = 12
_MOST_NAMES = 6  # in a row of the table
_STATES = {True: "holds", None: "has no verdict"}


def _during(spans_s: Iterable[tuple[float, float]]) -> str:
    return listing([f"{start_s:g}–{end_s:g} s" for start_s, end_s in spans_s], 3)


def blackout_sentence(run: Run) -> str:
    """Returns a sentence on where and when load was de-energised, or ""."""
    places = [
        f"at {listing(buses, 3)} during {_during(spans_s)}"
        for spans_s, buses in buses_by_blackouts(run).items()
    ]
    if len(places) > _MOST_NAMES:
        places[_MOST_NAMES:] = ["and at more buses, which the report's table of islands has"]
    scope = "What is said of frequency and dispatch covers only the energised islands."
    return f"Load was de-energised {'; '.join(places)}. {scope}" if places else ""


def _state(island: Verdict) -> str:
    failed = f"fails on {', '.join(failed_checks(island))}" if island["holds"] is False else ""
    state = failed or _STATES[island["holds"]]
    if island["dark"]:
        state = f"was de-energised and {failed}" if failed else "was de-energised"
    if outside := failed_checks(island, "other_checks"):
        state += f". Outside the verdict, it fails on {', '.join(outside)}"
    return state


def island_sentences(islands: list[Verdict]) -> Iterator[tuple[bool | None, str]]:
    """Yields a sentence for each set of units and each result, after whether that is good news.

    Failures come first. A de-energised island is never good news, even where that is allowed.
    """
    spans_s: dict[tuple[bool | None, tuple[str, ...], str], list[tuple[float, float]]] = {}
    for island in sorted(islands, key=lambda x: x["holds"] is not False):
        names = island["microgrids"] or [f"bus {x}" for x in island["buses"]]
        good = None if island["dark"] and island["holds"] else island["holds"]
        own = spans_s.setdefault((good, tuple(names), _state(island)), [])
        goes_on = own and own[-1][1] == island["start_s"]
        own.append((own.pop()[0] if goes_on else island["start_s"], island["end_s"]))
    for (good, who, state), own in list(spans_s.items())[:_MOST_SENTENCES]:
        yield good, f"The island of {listing(list(who), 3)}, during {_during(own)}, {state}."
    if len(spans_s) > _MOST_SENTENCES:
        yield None, f"There are more islands. The report's table has all {len(islands):,}."


def island_table(islands: list[Verdict]) -> Table:
    rows = [
        [
            span(island),
            listing(island["microgrids"], _MOST_NAMES) or "–",
            listing(island["buses"], _MOST_NAMES),
            _state(island),
        ]
        for island in islands
    ]
    header = ["time", "units", "buses", "the island"]
    return Table("Islands", header, rows, numeric=False, failing=failing_rows(islands))
