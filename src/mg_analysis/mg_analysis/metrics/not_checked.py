"""What a verdict does not cover, in words."""

from collections.abc import Iterator, Mapping

from mg_analysis.checks import CHECKS
from mg_analysis.rules.clients import left_to_own_laws
from mg_analysis.rules.control_errors import SETTLE_BAND_HZ
from mg_analysis.rules.voltage_errors import MEAN_VOLTAGE_BAND_PU, REACTIVE_SHARING_BAND
from mg_analysis.signals.disturbances import starting_until_s, timelines
from mg_analysis.signals.moving_demand import demand_moves
from mg_analysis.signals.oscillations import has_noise
from mg_analysis.signals.run import Run
from mg_analysis.signals.synchronising import synchronisings
from mg_common.errors import listing


def late_events(run: Run) -> int:
    """Counts the scenario's events that did not happen, because the run was over by then."""
    if run.scenario is None:
        return 0
    end_s = run.scenario.duration_s or run.end_s
    return sum(event.at_s >= end_s for event in run.scenario.events)


def _left_out_of_the_grid(run: Run) -> Iterator[str]:
    """Yields phrases on the ratings and protection of a real grid that the scenario lacks."""
    known = run.description
    network = run.scenario.network if run.scenario else None
    branches = len(network.all_branches) if network else len(known.lines)
    if (unrated := branches - len(known.rated_branches)) > 0:
        which = f"{unrated:,} of the {branches:,}" if known.rated_branches else "the"
        yield f"the loading of {which} lines and transformers (give them rating_a or rating_kva)"
    microgrids = run.scenario.microgrids if run.scenario else []
    unlimited = [
        m.name for m in microgrids if m.kind.forms_grid and None in (m.q_min_kvar, m.q_max_kvar)
    ]
    if unlimited:
        yield f"the reactive limits of {listing(unlimited, 3)} (set q_min_kvar and q_max_kvar)"
    if classical := [
        m.name for m in microgrids if "field_s" in m.kind.parameters and not m.field_s
    ]:
        yield (
            f"the flux dynamics and exciters of {listing(classical, 3)}, so voltage dips and rises "
            "are only approximate (set field_s)"
        )
    if not known.relays:
        yield "whether protection would trip or shed load (add relays, or a microgrid's protection)"


def _of_the_controllers(run: Run) -> Iterator[str]:
    if until_s := starting_until_s(run):
        is_steady = run.plant.starts_steady and not run.objective.charge_gain
        who = "the voltage law" if is_steady else "the controllers"
        yield f"recovery before {until_s:g} s, while {who} took effect"
    yield from left_to_own_laws(run)
    attacks = sorted({x for timeline in timelines(run).values() for x in timeline.attacks})
    if spans := [f"{x.start_s:g} to {x.end_s:g} s" for x in attacks if not x.is_deadline]:
        why = "it is brief, or ends during a recovery"
        yield f"the errors under false data or a sensor fault from {listing(spans, 3)} ({why})"
    if run.stepped:
        stepped = listing(list(run.stepped))
        yield f"the law itself (the set-points of {stepped} came from a Stepper)"
    count_hz = max(run.scenario.resolutions_hz) if run.scenario else 0.0
    band_hz = run.requirement(SETTLE_BAND_HZ)
    if count_hz and band_hz > SETTLE_BAND_HZ.default:
        why = f"a sensor counts in {1000 * count_hz:g} mHz"
        yield f"frequency errors under {1000 * band_hz:g} mHz ({why})"


def _of_voltage_control(run: Run) -> Iterator[str]:
    bands = (MEAN_VOLTAGE_BAND_PU, REACTIVE_SHARING_BAND)
    has_bands = any(run.requirement(key) != key.default for key in bands)
    sent_offsets = any(map(len, run.recording.voltage_offset.values()))
    if not run.description.voltage_law and (has_bands or sent_offsets):
        yield "the mean voltage and the sharing of reactive power (they need control.voltage)"


def not_checked(run: Run, unknown: Mapping[str, str]) -> list[str]:
    """Lists what the verdict does not cover, as phrases.

    `unknown` maps the name of each check that could not be decided to the reason.
    """
    found = [f"{name} ({why})" for name, why in unknown.items() if not run.failed]
    if late := late_events(run):
        found.append(f"{late} of the scenario's events, which come after its end")
    is_disturbed = any(x.kind.disturbs_power_balance or x.kind.ended_by for x in run.events)
    is_disturbed |= any(x.event for own in timelines(run).values() for x in own.disturbances)
    if not run.plant.takes_disturbances:
        found.append("recovery at any time but the end (devices do not tell of disturbances)")
    elif not (is_disturbed or demand_moves(run)):
        found.append("the response to a disturbance (the run has none)")
    if demand_moves(run):
        found.append("errors smaller than the wider tracking bands, while demand or PV moved")
        if has_noise(run):
            found.append("oscillations within those bands, which sensor noise would hide")
    if waits := [f"{x.line} from {x.start_s:g} to {x.end_s:g} s" for x in synchronisings(run)]:
        found.append(f"recovery in islands while they synchronised ({listing(waits, 3)})")
    found += [*_of_the_controllers(run), *_of_voltage_control(run)]
    found += [subject for check in CHECKS.values() for subject in check.not_checked(run)]
    if not run.plant.reports_grid:
        return [
            *found,
            f"whatever {run.plant.label} does between its readings, or does not report",
        ]
    if not run.plant.detailed and run.least_damped is None:
        found.append(
            "the stability of inverters' inner loops and line dynamics (set plant.model=detailed)"
        )
    return [*found, *_left_out_of_the_grid(run)]
