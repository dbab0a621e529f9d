"""The control side of a scenario: the steps, and what each controller is told."""

from collections import Counter
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from mg_common.wire import KW_PER_MW, Floats
from mg_control.config import DEMAND_DRIVEN, ControllerConfig, PeerConfig
from mg_control.dispatch import DispatchProblem
from mg_control.links import deadline_ms
from mg_control.steps import Steps, TuningProblem, auto_steps
from mg_control.theorem import certified_steps
from mg_plant.config import Unit
from mg_scenario.files.document import KeyPath, ScenarioError
from mg_scenario.resolve.communication import MAX_LINKS, Link
from mg_scenario.resolve.start import SteadyState
from mg_scenario.resolve.units import with_defaults
from mg_scenario.schema.microgrid import GivenSteps
from mg_scenario.schema.scenario import Scenario

MAX_SAMPLES_IN_FLIGHT = 10_000_000
_PRICE_MARGIN = 0.02  # of the range, so that the last unit reaches its limit in finite time


def tuning_problem(
    scenario: Scenario, problem: DispatchProblem, units: list[Unit], links: list[Link]
) -> TuningProblem:
    sensing_s = 1 / scenario.plant.measurement_hz + scenario.control.derivative_filter_ms / 1000
    delays_ms = [m.measurement_delay_ms + m.setpoint_delay_ms for m in scenario.microgrids]
    return TuningProblem(
        algorithm=scenario.control.algorithm,
        a=problem.a,
        range_mw=(problem.p_max_kw - problem.p_min_kw) / KW_PER_MW,
        middle_price=problem.marginal_cost((problem.p_max_kw + problem.p_min_kw) / 2),
        rate_hz=np.array([m.rate_hz for m in scenario.microgrids]),
        timer_hz=np.array([m.firing_hz for m in scenario.microgrids]),
        droop_kw_per_hz=np.array([unit.droop_kw_per_hz for unit in units]),
        inertia_kw_s_per_hz=np.array([unit.inertia_kw_s_per_hz for unit in units]),
        dead_s=sensing_s + np.array(delays_ms) / 1000,
        source_lag_s=np.array(
            [m.kind.lag_s(with_defaults(m, scenario.plant)) for m in scenario.microgrids]
        ),
        ends=np.array([link.ends for link in links], int).reshape(-1, 2),
        delay_s=np.array([link.delay_ms for link in links]).reshape(-1, 2) / 1000,
        loss=np.array([link.loss for link in links]),
    )


def choose_steps(scenario: Scenario, tuning: TuningProblem) -> Steps:
    def values(given: GivenSteps, path: KeyPath) -> list[float]:
        if tuning.algorithm in DEMAND_DRIVEN and not given.sigma_z:
            raise ScenarioError(
                (*path, "sigma_z"),
                f"{tuning.algorithm} needs it above 0. Add it, or set control.steps=auto.",
            )
        return list(given.model_dump().values())

    choice = scenario.control.steps
    if isinstance(choice, GivenSteps):
        steps = Steps.of(len(tuning.a), *values(choice, ("control", "steps")))
    else:
        steps = auto_steps(tuning) if choice == "auto" else certified_steps(tuning)
    for index, microgrid in enumerate(scenario.microgrids):
        if microgrid.steps:
            own = values(microgrid.steps, ("microgrids", index, "steps"))
            for column, value in zip(vars(steps).values(), own, strict=True):
                column[index] = value
    if tuning.algorithm in DEMAND_DRIVEN and np.ptp(steps.cost_scale):
        problem = f"{tuning.algorithm} needs one cost_scale in all steps. Make them equal."
        raise ScenarioError(("microgrids",), problem)
    return steps


def _with_two_hops(routes: list[dict[int, PeerConfig]], names: list[str]) -> None:
    """Adds asdpd's second hop, by the quickest path, and each peer's entry of L²."""
    adjacent = [dict(peers) for peers in routes]
    if sum(len(peers) ** 2 for peers in adjacent) > 40 * MAX_LINKS:
        problem = "gives asdpd too many two-hop paths. Use mesh or ring."
        raise ScenarioError(("communication", "topology"), problem)
    paths: Counter[tuple[int, int]] = Counter()
    for middle, peers in enumerate(adjacent):
        for (one, first), (other, second) in permutations(peers.items(), 2):
            paths[one, other] += 1
            high_ms = first.delay_high_ms + second.delay_high_ms
            known = routes[one].get(other)
            if known is None or (known.via and high_ms < known.delay_high_ms):
                routes[one][other] = PeerConfig(
                    names[other],
                    via=names[middle],
                    delay_low_ms=first.delay_low_ms + second.delay_low_ms,
                    delay_high_ms=high_ms,
                    loss=1 - (1 - first.loss) * (1 - second.loss),
                )
    for one, peers in enumerate(routes):
        for other, peer in peers.items():
            direct = 0 if peer.via else len(adjacent[one]) + len(adjacent[other])
            peers[other] = replace(peer, two_hop_weight=float(paths[one, other] - direct))


def _peers(
    scenario: Scenario, links: list[Link], z: Floats, mismatch_kw: Floats
) -> list[tuple[PeerConfig, ...]]:
    names, settings = scenario.names, scenario.communication
    timer_hz = [microgrid.firing_hz for microgrid in scenario.microgrids]
    routes: list[dict[int, PeerConfig]] = [{} for _ in names]
    for link in links:
        low_ms, high_ms = (delay_ms * settings.delay_scale for delay_ms in link.delay_ms)
        for one, other in (link.ends, link.ends[::-1]):
            routes[one][other] = PeerConfig(
                names[other], delay_low_ms=low_ms, delay_high_ms=high_ms, loss=link.loss
            )
    if scenario.control.algorithm == "asdpd":
        _with_two_hops(routes, names)
    in_flight = sum(
        hz * peer.delay_high_ms / 1000
        for hz, peers in zip(timer_hz, routes, strict=True)
        for peer in peers.values()
    )
    if in_flight > MAX_SAMPLES_IN_FLIGHT:
        problem = f"puts over {MAX_SAMPLES_IN_FLIGHT:,} samples in flight. Lower it, or timer_hz."
        raise ScenarioError(("communication", "delay_ms"), problem)

    def deadline(sender: int, peer: PeerConfig) -> float:
        return deadline_ms(peer.delay_high_ms, timer_hz[sender], settings.deadline_margin_ms)

    return [
        tuple(
            replace(
                peer,
                send_deadline_ms=deadline(one, peer),
                receive_deadline_ms=deadline(other, peer),
                initial_z=float(z[other]),
                initial_mismatch_kw=float(mismatch_kw[other]),
            )
            for other, peer in sorted(peers.items())
        )
        for one, peers in enumerate(routes)
    ]


def controller_configs(
    scenario: Scenario,
    problem: DispatchProblem,
    units: list[Unit],
    links: list[Link],
    tuning: TuningProblem,
    steps: Steps,
    start: SteadyState,
) -> list[ControllerConfig]:
    control, safeguards = scenario.control, scenario.control.safeguards
    noise = scenario.plant.noise
    z: Any = np.zeros(len(units))
    mismatch_kw = z
    if control.algorithm in DEMAND_DRIVEN:
        # At rest Lz cancels the mismatch. Adding 1 everywhere picks the z that sums to zero.
        mismatch_kw = start.plant.setpoint_kw - start.demand_kw
        z = np.linalg.solve(tuning.laplacian + 1.0, -steps.cost_scale * mismatch_kw / KW_PER_MW)
    peers = _peers(scenario, links, z, mismatch_kw)
    floor, cap = problem.price_range()
    margin = _PRICE_MARGIN * (cap - floor or abs(cap) or 1.0)
    round_ms = 1000 * tuning.quickest_exchange_s
    return [
        ControllerConfig(
            name=m.name,
            peers=peers[index],
            algorithm=control.algorithm,
            seed=scenario.seed,
            rate_hz=m.rate_hz,
            timer_hz=m.firing_hz,
            cost_a=float(problem.a[index]),
            cost_b=float(problem.b[index]),
            p_min_kw=m.p_min_kw,
            p_max_kw=m.p_max_kw,
            dc=unit.dc,
            nominal=unit.nominal,
            storage=unit.storage,
            droop=unit.droop if safeguards.dc_restoring or not unit.dc else 0.0,
            derivative_filter_ms=control.derivative_filter_ms,
            measurement_timeout_ms=150
            + 5000 / scenario.plant.measurement_hz
            + m.measurement_delay_ms,
            measurement_delay_ms=m.measurement_delay_ms,
            measurement_hz=scenario.plant.measurement_hz,
            sensor_noise=noise.dc_voltage_v if unit.dc else noise.frequency_hz,
            moving_limits=m.kind.limits is not None,
            **{name: float(column[index]) for name, column in vars(steps).items()},  # type: ignore[arg-type]
            lone_round_ms=round_ms,
            drop_overdue_links=safeguards.drop_overdue_links,
            drop_other_islands=safeguards.drop_other_islands,
            anti_windup=safeguards.anti_windup,
            price_floor=floor - margin,
            price_cap=cap + margin,
            initial_p_kw=start.plant.setpoint_kw[index],
            initial_mu=-start.marginal_cost,
            initial_z=float(z[index]),
        )
        for index, (m, unit) in enumerate(zip(scenario.microgrids, units, strict=True))
    ]
