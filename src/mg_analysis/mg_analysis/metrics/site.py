"""What a recording of `tickgrid record` can show, and what it says of each controller."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from mg_analysis.checks.energy import MIN_ENDURANCE_S
from mg_analysis.numbers import plain
from mg_analysis.rules.declaration import NO_SCENARIO, Check
from mg_analysis.rules.result import NOT_RECORDED, Result
from mg_analysis.signals.run import Run
from mg_common.errors import listing
from mg_common.site_recording import SiteHistory
from mg_common.units import NS_PER_S
from mg_scenario.schema.requirements import SETTLE_WITHIN_S

_MOST_TOLD = 6  # interruptions of one unit, in a warning
_MAY_BE_RECOVERING = "it was out of its band, but the load may just have moved"


def as_seen_on_site(site: SiteHistory, check: Check, result: Result) -> Result:
    """Leaves a check undecided where a site's recording cannot bear its result out."""
    # Endurance rests on the optimal dispatch after a battery stops.
    needs_costs = result.note == NO_SCENARIO or (result.holds and MIN_ENDURANCE_S in check.keys)
    if needs_costs and site.unknown_costs:
        lacking = f"the recorder's file lacks the cost of {listing(site.unknown_costs, 3)}"
        return replace(result, holds=None, note=f"{NOT_RECORDED}: {lacking}")
    if result.holds and site.why_no_pass:
        return replace(result, holds=None, note=site.why_no_pass)
    # A recording ends at any time, so its end is no deadline for a recovery.
    if result.holds is False and SETTLE_WITHIN_S in check.keys:
        return replace(result, holds=None, note=_MAY_BE_RECOVERING)
    return result


def site_summary(run: Run) -> dict[str, Any] | None:
    if (site := run.recording.site) is None:
        return None
    return {
        "start": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(site.start_ns // NS_PER_S)),
        "interruptions": [
            x._asdict() | {"start_s": plain(x.start_s, 3), "end_s": plain(x.end_s, 3)}
            for x in site.interruptions
        ],
        "unknown_costs": site.unknown_costs,
    }


def site_warnings(run: Run) -> Iterator[str]:
    """Yields a sentence on each shortcoming of the bag, and on each unit that was interrupted."""
    if (site := run.recording.site) is None:
        return
    yield from (f"No check can pass, since {clause}." for clause in site.shortcomings)
    for unit in dict.fromkeys(x.unit for x in site.interruptions):
        own = [x.describe() for x in site.interruptions if x.unit == unit]
        more = f"; and {len(own) - _MOST_TOLD:,} more" if own[_MOST_TOLD:] else ""
        yield f"Interrupted: {'; '.join(own[:_MOST_TOLD])}{more}."
