"""The control side of a scenario: what each controller is told."""

import math
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from mg_common.channels import FREQUENCY
from mg_control.config import ControllerConfig, FalseData, PeerConfig
from mg_control.design.dispatch import DispatchProblem
from mg_control.runtime.comms.links import deadline_ms
from mg_control.runtime.settable import parameter_name
from mg_plant.config import UnitConfig
from mg_scenario.document import ScenarioError
from mg_scenario.resolve.communication import MAX_LINKS, Link
from mg_scenario.resolve.costs import at_charge, charge_gains
from mg_scenario.resolve.devices import stale_s
from mg_scenario.resolve.gains import LawSettings
from mg_scenario.resolve.start import SteadyState
from mg_scenario.resolve.units import battery_values
from mg_scenario.schema.microgrid import Microgrid
from mg_scenario.schema.scenario import Scenario

MAX_SAMPLES_IN_FLIGHT = 10_000_000
_PRICE_MARGIN = 0.02  # of the range, so that the last unit reaches its limit in finite time
# A controller holds its output after both of these have passed without a measurement.
_TIMEOUT_MS = 150
_TIMEOUT_PERIODS = 5


class _Route(NamedTuple):
    """A controller's path to one peer, over one link or two.

    `low_ms`, `high_ms` and `loss` leave out delay traces and bursty loss, which are applied
    separately.
    """

    low_ms: float
    high_ms: float
    loss: float
    allowed_ms: float  # the delay that the deadline allows for
    longest_ms: float
    via: str = ""
    two_hop_weight: float = 0.0
    weight: float = 1.0


_NO_ROUTE = _Route(0.0, 0.0, 0.0, 0.0, 0.0, weight=0.0)  # against a one-way link


def _route(link: Link, scale: float) -> _Route:
    low_ms, high_ms = (0.0, 0.0) if link.trace else link.delay_ms
    loss = 0.0 if link.loss_burst_s else link.loss
    return _Route(
        low_ms * scale,
        high_ms * scale,
        loss,
        link.delay_ms[1] * scale,
        link.longest_ms * scale,
        weight=link.weight,
    )


def _with_two_hops(routes: list[dict[int, _Route]], names: list[str]) -> None:
    """Adds to each unit's `routes` the peers that are two links away, by the quickest path.

    It also sets each route's `two_hop_weight` to its entry of L², where L is the graph's Laplacian.
    """
    adjacent = [dict(peers) for peers in routes]
    if sum(len(peers) ** 2 for peers in adjacent) > 40 * MAX_LINKS:
        problem = "gives this law too many two-hop paths. Use mesh or ring."
        raise ScenarioError(("communication", "topology"), problem)
    paths: Counter[tuple[int, int]] = Counter()
    for middle, peers in enumerate(adjacent):
        for (one, first), (other, second) in permutations(peers.items(), 2):
            paths[one, other] += 1
            allowed_ms = first.allowed_ms + second.allowed_ms
            known = routes[one].get(other)
            if known is None or (known.via and allowed_ms < known.allowed_ms):
                routes[one][other] = _Route(
                    first.low_ms + second.low_ms,
                    first.high_ms + second.high_ms,
                    1 - (1 - first.loss) * (1 - second.loss),
                    allowed_ms,
                    first.longest_ms + second.longest_ms,
                    names[middle],
                )
    for one, peers in enumerate(routes):
        for other, route in peers.items():
            direct = 0 if route.via else len(adjacent[one]) + len(adjacent[other])
            peers[other] = route._replace(two_hop_weight=float(paths[one, other] - direct))


def _peers(
    scenario: Scenario,
    role: str,
    links: list[Link],
    own: list[dict[str, Any]],
    attacks: list[FalseData],
) -> list[tuple[PeerConfig, ...]]:
    """Returns each controller's peers for one law, with their delays, losses and deadlines."""
    law = scenario.laws[role]
    names = scenario.names
    settings = scenario.communication
    timer_hz = [microgrid.cycle_hz for microgrid in scenario.microgrids]
    routes: list[dict[int, _Route]] = [{} for _ in names]
    for link in links if law.traits.has_links else []:
        for one, other in link.directions:
            routes[one][other] = _route(link, settings.delay_scale)
            routes[other].setdefault(one, _NO_ROUTE)
    if law.law.two_hops:
        _with_two_hops(routes, names)
    in_flight = sum(
        hz * route.longest_ms / 1000
        for hz, peers in zip(timer_hz, routes, strict=True)
        for route in peers.values()
    )
    if in_flight > MAX_SAMPLES_IN_FLIGHT:
        problem = f"puts over {MAX_SAMPLES_IN_FLIGHT:,} messages in flight. Lower it, or timer_hz."
        raise ScenarioError(("communication", "delay_ms"), problem)

    known = [name for name in law.carriers if f"initial_{name}" in own[0]]
    deadline = cache(partial(deadline_ms, margin_ms=settings.deadline_margin_ms))
    heartbeats_s = [law.heartbeat_s(fields) for fields in own]
    attacked = {(x.sender, x.receiver) for x in attacks if x.role == role}
    may_hold_back = law.traits.may_hold_back
    return [
        tuple(
            PeerConfig(
                names[other],
                via=route.via,
                two_hop_weight=route.two_hop_weight,
                delay_low_ms=route.low_ms,
                delay_high_ms=route.high_ms,
                loss=route.loss,
                send_deadline_ms=deadline(route.allowed_ms, timer_hz[one], heartbeats_s[one]),
                receive_deadline_ms=deadline(
                    routes[other][one].allowed_ms, timer_hz[other], heartbeats_s[other]
                ),
                index=other,
                weight=routes[other][one].weight,
                sends=route.weight > 0,
                long_message=law.is_long,
                records_sent=route.weight > 0
                and (may_hold_back or (names[one], names[other]) in attacked),
                external=scenario.microgrids[other].external,
                initial={name: own[other][f"initial_{name}"] for name in known},
                role=role,
            )
            for other, route in sorted(peers.items())
        )
        for one, peers in enumerate(routes)
    ]


def with_settings(
    configs: list[ControllerConfig], own: list[dict[str, Any]]
) -> list[ControllerConfig]:
    """Returns the controllers with new settings for the frequency law, one dict of `own` each.

    The initial values that each controller assumes for its peers are updated to match.
    """
    of = {config.name: settings for config, settings in zip(configs, own, strict=True)}

    def told(peer: PeerConfig) -> PeerConfig:
        if peer.role != FREQUENCY:
            return peer
        return replace(peer, initial={x: of[peer.name][f"initial_{x}"] for x in peer.initial})

    return [
        replace(x, settings=x.settings | {FREQUENCY: of[x.name]}, peers=tuple(map(told, x.peers)))
        for x in configs
    ]


def _sensing(unit: UnitConfig, scenario: Scenario) -> dict[str, Any]:
    """Returns the constants from which a unit's controller estimates its power imbalance.

    They are in terms of frequency for an AC unit, and of bus voltage for a DC unit.
    """
    plant = scenario.plant
    rounding_hz = unit.sensor_resolution_hz / math.sqrt(12)  # as a uniform error's deviation
    if not unit.dc:
        return {
            "nominal": plant.frequency_hz,
            "storage": unit.inertia_kw_s_per_hz,
            "droop": unit.droop_kw_per_hz,
            "sensor_noise": math.hypot(plant.noise.frequency_hz, rounding_hz),
        }
    return {
        "nominal": unit.dc_voltage_v,
        "storage": unit.capacitance_mf,
        "droop": unit.droop_kw_per_v if scenario.control.safeguards.dc_restoring else 0.0,
        "sensor_noise": math.hypot(plant.noise.dc_voltage_v, rounding_hz / unit.hz_per_v),
    }


def _timeout_ms(microgrid: Microgrid, scenario: Scenario) -> float:
    """Returns how long a controller waits for a measurement before it holds its output."""
    own_ms = _TIMEOUT_MS + _TIMEOUT_PERIODS * 1000 / scenario.plant.measurement_hz
    return max(own_ms, 1000 * stale_s(microgrid, scenario)) + microgrid.measurement_delay_ms


def controller_configs(
    scenario: Scenario,
    problem: DispatchProblem,
    units: list[UnitConfig],
    links: list[Link],
    own: dict[str, LawSettings],
    start: SteadyState,
    attacks: list[FalseData],
) -> list[ControllerConfig]:
    """Returns each controller's configuration.

    `own` has the laws' gains and derived values, by role (frequency or voltage).
    """
    control = scenario.control
    safeguards = control.safeguards
    peers = [_peers(scenario, role, links, x.of_each, attacks) for role, x in own.items()]
    live_gains = " ".join(
        parameter_name(role, law, key)
        for role, law in scenario.laws.items()
        for key in own[role].live
    )
    # A law must be able to ask a machine for less than its minimum load.
    gives_way = [unit.kind.has_minimum_load for unit in units]
    lowest_kw = np.where(gives_way, problem.p_min_kw.clip(max=0), problem.p_min_kw)
    widest, charge_gain = replace(problem, p_min_kw=lowest_kw), charge_gains(scenario)
    floor, _ = at_charge(widest, charge_gain, 1.0).price_range()
    _, cap = at_charge(widest, charge_gain, 0.0).price_range()
    energy_kwh, soc = (np.nan_to_num(battery_values(scenario, x)) for x in ("energy_kwh", "soc"))
    margin = _PRICE_MARGIN * (cap - floor or abs(cap) or 1.0)
    return [
        ControllerConfig(
            name=m.name,
            peers=tuple(peer for of_one_law in peers for peer in of_one_law[index]),
            settings={role: x.of_each[index] for role, x in own.items()},
            algorithm=control.algorithm,
            voltage_algorithm=control.voltage.algorithm if control.voltage else "",
            compiled=control.compiled,
            external=m.external,
            index=index,
            record=" ".join(control.record),
            live_gains=live_gains,
            seed=scenario.seed,
            rate_hz=m.rate_hz,
            timer_hz=m.cycle_hz,
            cost_a=float(problem.a[index]),
            cost_b=float(problem.b[index]),
            charge_gain=float(charge_gain[index]),
            energy_kwh=float(energy_kwh[index]),
            restart_ramp_per_s=m.ramp_after_restart_per_s,
            p_min_kw=m.p_min_kw,
            p_max_kw=m.p_max_kw,
            rating_kva=unit.rating_kva,
            max_voltage_offset_pu=unit.max_voltage_offset_pu,
            dc=unit.dc,
            **_sensing(unit, scenario),
            derivative_filter_ms=control.derivative_filter_ms,
            measurement_timeout_ms=_timeout_ms(m, scenario),
            measurement_delay_ms=m.measurement_delay_ms,
            measurement_hz=scenario.plant.measurement_hz,
            channels=unit.channels,
            drop_overdue_links=safeguards.drop_overdue_links,
            drop_other_islands=safeguards.drop_other_islands,
            anti_windup=safeguards.anti_windup,
            price_floor=floor - margin,
            price_cap=cap + margin,
            starts_from_plant=not scenario.plant.kind.starts_steady,
            initial_p_kw=start.plant.setpoint_kw[index],
            initial_q_kvar=start.plant.output_kvar[index],
            initial_voltage_pu=start.plant.magnitude_pu[unit.node],
            initial_soc=float(soc[index]),
            initial_mu=-start.marginal_cost,
        )
        for index, (m, unit) in enumerate(zip(scenario.microgrids, units, strict=True))
    ]
