"""Why a stage did not recover, where the recording can tell."""

from dataclasses import replace

import numpy as np

from mg_analysis.metrics.controller_activity import activity
from mg_analysis.metrics.run import Run, on_run_clock
from mg_common import wire
from mg_common.errors import listing
from mg_common.groups import groups

# Prices are in a gap where supply is this much less steep than with every unit free.
_GAP_SHARE = 0.1


def _row(run: Run, time_s: float) -> int:
    return min(int(np.searchsorted(run.time_s, time_s)), len(run.time_s) - 1)


def ignored_nodes(run: Run) -> list[str]:
    """A sentence on each node that was missing or ignored."""
    found = [f"{text[:1].upper()}{text[1:]}." for text in run.recording.complaints]
    sent = [*run.recording.setpoint.items(), *((x[0], y) for x, y in run.recording.mu.items())]
    for name in dict.fromkeys(name for name, records in sent if not on_run_clock(records).all()):
        found.append(
            f"A node sent as {name} with the time of day as its stamps, and was ignored. If it is "
            f"your own controller, set microgrids.{name}.external=true."
        )
    return found


def price_gap(run: Run, time_s: float) -> str:
    """A sentence, if the controllers' price is on its way through a range with little supply."""
    if run.problem is None or run.limits_kw is None or run.optimal_marginal_cost is None:
        return ""
    row = _row(run, time_s)
    prices, wanted = run.marginal_cost[row], float(run.optimal_marginal_cost[row])
    if not run.links or run.island[row].any() or np.isnan(prices).any():
        return ""
    price, (low_kw, high_kw) = float(np.median(prices)), (x[row] for x in run.limits_kw)
    now = replace(run.problem, p_min_kw=low_kw, p_max_kw=high_kw).with_online(run.online[row])
    needed_kw = abs(now.response_kw(wanted).sum() - now.response_kw(price).sum())
    all_free_kw = abs(wanted - price) * (wire.KW_PER_MW / run.problem.a).sum()
    if abs(wanted - price) <= np.ptp(prices) or not 0 < needed_kw < _GAP_SHARE * all_free_kw:
        return ""
    whole_kw = abs(run.problem.response_kw(wanted).sum() - run.problem.response_kw(price).sum())
    fix = "The safeguard cross_price_gaps mends this, with auto steps and a law that has it."
    if whole_kw > 2 * needed_kw:
        fix = "Units that would fill that range are off, or short of sun or charge. Run for longer."
    return (
        f"At {time_s:g} s the law is stalled in a gap in price: it is at {price:.4g} and must "
        f"reach {wanted:.4g}, and few units or none can move in between. {fix}"
    )


def why_not_optimal(run: Run, time_s: float) -> str:
    if ignored_nodes(run):
        return ", and a node was missing or ignored"
    if not run._law.has_links:
        return ", and the law sends no messages that could make it so"
    silent = [
        name
        for name in run.names
        if any(start < time_s <= end + 0.1 for start, end in activity(run, name).silences_s)
    ]
    if silent:
        return f", because the plant holds the last set-point of {listing(silent)}"
    place = {name: index for index, name in enumerate(run.names)}
    down = set()
    for link, states in run.links.items():
        row = max(0, int(np.searchsorted(wire.stamps_s(states), time_s, "right")) - 1)
        if states["state"][row] == wire.LINK_OVERDUE:
            down.add(frozenset(link))
    live = [(place[a], place[b]) for a, b in run.links if frozenset((a, b)) not in down]
    island = run.island[_row(run, time_s)]
    live = [(one, other) for one, other in live if island[one] == island[other]]
    count = int(groups(len(place), live).max()) + 1 if run.links else 1
    return (
        f", because the communication graph is in {count} parts" if count > len(set(island)) else ""
    )
