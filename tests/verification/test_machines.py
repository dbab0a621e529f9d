"""Machines against ANDES's GENCLS and TGOV1, and the automatic gains on them."""

from itertools import product

import numpy as np
import pytest
from support import BLIND, LAWS, event, failed, json_of, summary_of, unit
from verification.andes_plant import CLASSICAL, DIESELS, load_step_on_both, machines, on_both

import tickgrid


def gains_that_ignore_the_lag():
    """Those that `auto` gives the file's own ideal sources."""
    return {f"microgrids.{name}.gains": x for name, x in json_of("check", DIESELS)["steps"].items()}


@pytest.mark.slow
@pytest.mark.parametrize(("inertia_s", "governor_s"), [(1, 0.2), (4, 0.5)])
@pytest.mark.parametrize("closed_loop", [False, True], ids=["droop", "closed loop"])
def test_machines_agree_with_andes(inertia_s, governor_s, closed_loop):
    ours, theirs = load_step_on_both(inertia_s, governor_s, closed_loop)
    nadir_hz = 50 - theirs.frequency_hz.min()
    assert nadir_hz > 0.2
    np.testing.assert_allclose(ours.frequency_hz, theirs.frequency_hz, atol=0.02 * nadir_hz, rtol=0)


@pytest.mark.slow
def test_gains_that_ignore_a_governor_oscillate_here_as_they_do_in_andes():
    ours, theirs = on_both(machines(governor_s=0.2, **CLASSICAL) | gains_that_ignore_the_lag())
    late = ours.time_s >= 10
    ours_hz = abs(ours.frequency_hz[late] - 50).max()
    assert ours_hz == pytest.approx(abs(theirs.frequency_hz[late] - 50).max(), rel=0.1)
    assert ours_hz > 0.5


def test_those_gains_fail_on_the_usual_machine_and_auto_holds():
    settings = machines(governor_s=0.2)
    assert "recovery" in failed(summary_of(DIESELS, settings | gains_that_ignore_the_lag()))
    assert summary_of(DIESELS, settings)["verdict"]["holds"]


@pytest.mark.slow
@pytest.mark.parametrize("law", [*LAWS, "dapi", "agc"])
@pytest.mark.parametrize("inverters", [0, 1, 2])
def test_auto_gains_recover_on_machines(law, inverters):
    for inertia_s, governor_s, delay_ms in product((1, 2, 4), (0.2, 0.5), (0, 100)):
        data = tickgrid.load_scenario(DIESELS, machines(inertia_s, governor_s=governor_s)).as_data()
        for index, m in enumerate(data["microgrids"]):
            if index >= 3 - inverters:
                m = unit(m["name"], "inverter", m["p_max_kw"], bus=m["bus"], cost=m["cost"])
            elif inverters:
                del m["emf_pu"]
            data["microgrids"][index] = m | {"setpoint_delay_ms": delay_ms}
        settings = {"duration_s": 41, "control.algorithm": law, "requirements.settle_within_s": 20}
        if law in BLIND:
            settings["network.lines.*.r_ohm"] = 0
        summary = summary_of(data, settings)
        assert summary["verdict"]["holds"], (inertia_s, governor_s, delay_ms, summary["verdict"])


def lone_machine(kw, **keys):
    microgrid = unit("g", "machine", load_kw=40, droop_kw_per_hz=50, inertia_kw_s_per_hz=20, **keys)
    events = [event(0, "controller_off", "g"), event(1, "load_step", "g", kw) | {"kvar": 30}]
    return tickgrid.simulate({"duration_s": 12, "microgrids": [microgrid], "events": events})


def test_the_ramp_limit_gives_the_dip_of_the_swing_equation():
    """While the engine ramps at r towards a step ΔP, the frequency falls by ΔP² / (2·r·M)."""
    run = lone_machine(30, ramp_kw_per_s=15, governor_s=0, voltage_regulator=False)
    assert 50 - run.frequency_hz.min() == pytest.approx(30**2 / (2 * 15 * 20), rel=0.01)


def test_the_regulator_restores_the_voltage():
    held, left = (lone_machine(20, voltage_droop_pu=0, voltage_regulator=x) for x in (True, False))
    assert held.terminal_voltage_pu.min() < 0.96
    assert held.terminal_voltage_pu[-1] == pytest.approx(1.03, abs=1e-5)
    assert left.terminal_voltage_pu[-1] < 0.96


def test_dampers_calm_the_swings_between_machines_and_leave_the_common_dip():
    def swing_and_dip_hz(**keys):
        run = tickgrid.simulate(DIESELS, machines(2, **keys))
        return np.ptp(run.frequency_hz[run.time_s > 3], axis=1).max(), (
            run.frequency_hz @ [0.5, 0.3, 0.2]
        ).min() - 50

    damped, undamped = swing_and_dip_hz(), swing_and_dip_hz(damping_kw_per_hz=0)
    assert damped[0] < 0.05 * undamped[0]
    assert damped[1] == pytest.approx(undamped[1], rel=0.02)
