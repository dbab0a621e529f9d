"""The presets, against EPRI's OpenDER, on traces of voltage and frequency."""

from collections import Counter

import numpy as np
import opender
import pytest
from support import campaign, unit

import tickgrid
from mg_common.jit import kernel
from mg_plant.backend import Listener
from mg_plant.builtin.extremes import track_extremes
from mg_plant.builtin.plant import BuiltinPlant
from mg_plant.builtin.protection.relays import step_relays
from mg_scenario.resolve.system import resolve

STEP_S = 0.001
OPENDER_STEPS = 4  # of ours, to each of its own
# By setting: the range in which its trace dwells, and for how long at most.
EXCURSIONS = {
    "OV2": ("voltage", 1.21, 1.3, 0.4),
    "OV1": ("voltage", 1.11, 1.19, 16),
    "UV1": ("voltage", 0.52, 0.69, 25),
    "UV2": ("voltage", 0.1, 0.44, 3),
    "OF2": ("frequency", 62.1, 64, 0.4),
    "UF2": ("frequency", 55, 56.4, 0.4),
    "OF1": ("frequency", 61.3, 61.9, 320),
    "UF1": ("frequency", 56.6, 58.4, 320),
}


def random_trace(seed):
    """A short excursion and then a long one, each on ramps."""
    draw = np.random.default_rng(seed)
    short = [x for x in EXCURSIONS if EXCURSIONS[x][3] < 100]
    last = ["OF1", "UF1"][seed] if seed < 2 else short[seed % len(short)]
    points = {"voltage": [(0.0, 1.0)], "frequency": [(0.0, 60.0)]}
    time_s = 0.5
    for name, share in (
        (draw.choice(short) if last in short else "UV1", draw.uniform(0.01, 0.1)),
        (last, draw.uniform(0.3, 1)),
    ):
        quantity, low, high, longest_s = EXCURSIONS[name]
        dwell_s = longest_s if longest_s > 100 else longest_s * share
        normal, level = points[quantity][0][1], draw.uniform(low, high)
        ramp_s = draw.uniform(0.002, 0.3)
        corners_s = time_s + np.cumsum([0, ramp_s, dwell_s, ramp_s])
        points[quantity] += zip(corners_s, [normal, level, level, normal], strict=True)
        time_s = corners_s[-1] + 0.5
    times_s = np.arange(round(time_s / STEP_S)) * STEP_S
    voltage_pu, frequency_hz = (np.interp(times_s, *zip(*x, strict=True)) for x in points.values())
    return voltage_pu, frequency_hz


@kernel
def first_trip_step(model, voltage_pu, frequency_hz):
    """Puts the trace on the unit and its bus, in place of the equations of the grid."""
    for step in range(1, len(voltage_pu)):
        model.shared[0].step = step
        model.nodes[0].voltage = voltage_pu[step]
        model.units[0].deviation_hz = frequency_hz[step] - 60
        track_extremes(model)
        step_relays(model)
        if model.shared[0].changed:
            return step
    return 0


def our_trip(category, voltage_pu, frequency_hz):
    microgrid = unit("der", "inverter", load_kw=50, protection=f"ieee1547_{category}")
    data = {"duration_s": 1, "plant": {"frequency_hz": 60}, "microgrids": [microgrid]}
    plant = BuiltinPlant(resolve(tickgrid.load_scenario(data)).plant, Listener())
    step = first_trip_step(plant.model, voltage_pu, frequency_hz)
    due = [
        plant.config.relays[i].name.split()[1] for i in np.flatnonzero(plant.model.relays["due"])
    ]
    return (step * STEP_S, due[0]) if step else (None, "rode through")


def opender_trip_s(category, voltage_pu, frequency_hz):
    opender.DER.t_s = OPENDER_STEPS * STEP_S
    der = opender.DER_PV()
    der.der_file.NP_ABNORMAL_OP_CAT = f"CAT_{category.upper()}"
    for step in range(0, len(voltage_pu), OPENDER_STEPS):
        der.update_der_input(v_pu=voltage_pu[step], f=frequency_hz[step], p_dc_pu=0.5)
        der.run()
        if der.der_status == "Trip":
            return step * STEP_S
    return None


@campaign(50, few=4)
def test_the_presets_trip_when_opender_does(count):
    outcomes = Counter()
    differences_s = []
    for seed in range(50)[-count:]:  # the first two last for minutes
        category = ["i", "ii", "iii"][seed // 6 % 3]
        voltage_pu, frequency_hz = random_trace(seed)
        ours_s, setting = our_trip(category, voltage_pu, frequency_hz)
        theirs_s = opender_trip_s(category, voltage_pu, frequency_hz)
        assert ours_s == pytest.approx(theirs_s, abs=0.03), (seed, category, setting)
        outcomes[setting] += 1
        if ours_s:
            differences_s.append(abs(ours_s - theirs_s))
    print(
        dict(outcomes), f"the largest difference is {1000 * max(differences_s, default=0):.0f} ms"
    )
    if count == 50:
        assert set(outcomes) == {*EXCURSIONS, "rode through"}


def test_at_fifty_hertz_the_thresholds_are_the_same_shares_of_nominal():
    data = {"duration_s": 1, "microgrids": [unit("der", "inverter", protection="IEEE1547_II")]}
    relays = resolve(tickgrid.load_scenario(data)).plant.relays
    thresholds = [x.below or x.above for x in relays if "frequency" in x.quantity]
    assert sorted(thresholds) == pytest.approx(np.array([56.5, 58.5, 61.2, 62]) * 50 / 60)
