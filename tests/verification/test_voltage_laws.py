"""The voltage laws against the circuit equations, and on random feeders."""

from collections import Counter

import numpy as np
import pytest
from feeders import under_voltage_control
from scipy.optimize import fsolve
from support import campaign, checks_of, failed

import tickgrid

RATINGS_KVA = np.array([45, 45, 34, 34])
RING = 2 * np.eye(4) - np.roll(np.eye(4), 1, axis=0) - np.roll(np.eye(4), -1, axis=0)


def steady_state(voltage_equations):
    """V, Q and P at the buses c1 to c4 of `four_inverters`, after its load step and at 50 Hz."""
    admittance = np.zeros((8, 8), complex)  # in kVA at 1 pu. The buses are c1 to c4, and b1 to b4
    lines = [(4, 5, 0.23 + 0.1j), (5, 6, 0.35 + 0.58j), (6, 7, 0.23 + 0.1j)]
    for one, other, ohm in [*lines, *((i, i + 4, 0.03) for i in range(4))]:
        admittance[np.ix_([one, other], [one, other])] += np.array([[1, -1], [-1, 1]]) * 144.4 / ohm
    loads_kva = np.array([36.3230769 + 24.2153846j, 0, 57.76 + 28.88j, 0]) + 0.01444
    admittance[4:, 4:] += np.diag(loads_kva.conj())
    inner = np.linalg.solve(admittance[4:, 4:], admittance[4:, :4])
    reduced = admittance[:4, :4] - admittance[:4, 4:] @ inner

    def power_kva(x):
        voltage = x[:4] * np.exp(1j * np.append(0, x[4:]))
        return voltage * (reduced @ voltage).conj()

    def mismatch(x):
        kva = power_kva(x)
        equal_cost = np.diff(kva.real * [94, 94, 125, 125]) / 1000
        return [*equal_cost, *voltage_equations(x[:4], kva.imag / RATINGS_KVA)]

    x = fsolve(mismatch, [1, 1, 1, 1, 0, 0, 0])
    return x[:4], power_kva(x).imag, power_kva(x).real


def four_inverters(voltage, overrides):
    control = {"algorithm": "rtasdpd", "voltage": voltage}
    return tickgrid.simulate("four_inverters", {"control": control, "duration_s": 30} | overrides)


UNLIMITED = {
    "microgrids.*.rating_kva": 150,
    "microgrids.*.max_voltage_offset_pu": 0.5,
    "microgrids.*.inner.current_limit_pu": 10,
}


@pytest.mark.parametrize("model", ["phasor", "detailed"])
@pytest.mark.parametrize(
    ("voltage", "overrides", "equations", "printed_kvar"),
    [
        (
            "average_voltage",
            {},
            lambda v, q: [*np.diff(q), v.mean() - 1],
            [14.92, 14.92, 11.27, 11.27],
        ),
        (
            {"algorithm": "voltage_dapi", "gains": {"beta": 1, "sharing": 0.15}},
            {},
            lambda v, q: v - 1 + 0.15 * RING @ q,
            [14.16, 13.10, 13.90, 11.24],
        ),
        (
            {"algorithm": "voltage_dapi", "gains": {"beta": 3, "sharing": 0}},
            UNLIMITED,
            lambda v, q: v - 1,
            [41.5, -28.8, 88.2, -44.1],
        ),
    ],
    ids=["average", "compromise", "every_bus"],
)
def test_each_law_reaches_the_steady_state_of_the_circuit_equations(
    model, voltage, overrides, equations, printed_kvar
):
    voltage_pu, kvar, kw = steady_state(equations)
    np.testing.assert_allclose(kvar, printed_kvar, rtol=0.002)
    run = four_inverters(voltage, overrides | {"plant.model": model})
    errors = run.terminal_voltage_pu[-1] - voltage_pu, run.reactive_kvar[-1] / kvar - 1
    print(f"off by {abs(errors[0]).max():.1e} pu and {abs(errors[1]).max():.1e} of Q")
    np.testing.assert_allclose(run.terminal_voltage_pu[-1], voltage_pu, atol=0.0005, rtol=0)
    np.testing.assert_allclose(run.reactive_kvar[-1], kvar, rtol=0.005)
    np.testing.assert_allclose(run.generation_kw[-1], kw, rtol=0.005)


@pytest.mark.parametrize("model", ["phasor", "detailed"])
@pytest.mark.parametrize(("delay_ms", "within_s"), [(20, 5), (1000, 15)])
def test_auto_gains_settle_the_benchmark_in_time(model, delay_ms, within_s):
    overrides = {"plant.model": model, "communication.delay_ms": delay_ms}
    run = four_inverters("average_voltage", overrides)
    off_nominal = abs(run.terminal_voltage_pu.mean(axis=1) - 1) > 0.002
    unequal = np.ptp(run.reactive_kvar / RATINGS_KVA, axis=1) > 0.01
    times_s = run.time_s[off_nominal].max(), run.time_s[unequal].max()
    print(times_s)
    assert max(times_s) < within_s  # from the start, when the law is switched on


@campaign(200, few=6)
def test_random_feeders_end_within_the_bands_or_name_a_limit(count):
    outcomes = Counter()
    settled_s = []
    for seed in range(count):
        data = under_voltage_control(seed)
        run = tickgrid.simulate(data)
        summary = tickgrid.summarize(run)
        assert summary["status"] == "completed", seed
        assert not failed(summary) & {"recovery", "dispatch", "tracking", "stability"}, seed

        shares = run.reactive_kvar / [m["p_max_kw"] / 0.9 for m in data["microgrids"]]
        last = run.time_s > run.end_s - 20
        assert np.ptp(shares[last], axis=0).max() < 0.005, seed  # at rest
        off_nominal = abs(run.terminal_voltage_pu.mean(axis=1) - 1) > 0.002
        outside = off_nominal | (np.ptp(shares, axis=1) > 0.01)
        if outside[last].any():
            note = checks_of(summary)["reactive_sharing"]["note"]
            assert "q_max_kvar" in note or "rating_kva" in note, seed
            assert not off_nominal[last].any(), seed
            outcomes["a limit is named"] += 1
        else:
            outcomes["within the bands"] += 1
            settled_s.append(run.time_s[outside].max(initial=0))
        assert not failed(summary) & {"voltage_recovery", "reactive_sharing"}, seed
    print(
        dict(outcomes),
        f"settled by {np.median(settled_s):.1f} s, and {max(settled_s):.1f} s at most",
    )
    assert outcomes["a limit is named"] >= 6 * count // 200
