"""A running simulation can be copied and pickled, and the copy runs on bit for bit."""

import copy
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, event

import tickgrid

ROUGH = {
    "communication": {"delay_ms": [0, 70], "loss": 0.15, "loss_burst_s": 0.1},
    "plant.noise": {"frequency_hz": 0.001},
    "microgrids.*.measurement_delay_ms": 30,
    "microgrids.*.setpoint_delay_ms": 25,
}
OWN_LAWS = {
    "control": {
        "algorithm": EXAMPLES / "event_triggered.py",
        "gains": {"gain": 20, "threshold": 0.05},
        "record": ["triggers"],
        "voltage": EXAMPLES / "volt_var.py",
    }
}
# The copy is taken at 2.3 s, as the first relay has acted and the second is about to.
SHEDDING = ROUGH | OWN_LAWS | {"duration_s": 8, "events.1.at_s": 4, "relays.stage1.restore_s": 1}
TROUBLE = [
    event(1, "load_step", "mg2", 30),
    event(2, "generator_off", "mg5"),
    event(2, "link_down", "mg1 mg2"),
    {"at_s": 2, "type": "false_data", "from": "mg3", "replay_s": 0.5, "for_s": 1},
    event(2.2, "generator_on", "mg5"),
    event(3, "link_up", "mg1 mg2"),
    event(3, "controller_off", "mg4"),
]
SPLIT = [event(1, "line_open", "harbour village"), event(2.2, "line_close", "harbour village")]
CASES = {
    "relays and a user's laws": ("load_shedding", SHEDDING),
    "those laws uncompiled": ("load_shedding", SHEDDING | {"control.compiled": False}),
    "faults": ("paper", ROUGH | {"duration_s": 4, "events": TROUBLE, "record_hz": 10}),
    "islands and a profile": ("island", ROUGH | {"duration_s": 5, "events": SPLIT}),
    "the dq model": ("paper", ROUGH | {"duration_s": 3, "plant.model": "detailed"}),
}
COPIES = {
    "copy": tickgrid.Stepper.copy,
    "shallow": copy.copy,
    "pickle 4": lambda stepper: pickle.loads(pickle.dumps(stepper, 4)),
    "pickle 5": lambda stepper: pickle.loads(pickle.dumps(stepper, 5)),
}
FINISH_IN_A_NEW_PROCESS = """
import pickle, sys
steppers = pickle.load(sys.stdin.buffer)
for stepper in steppers:
    stepper.step({}, 100)
pickle.dump([stepper.result().recording for stepper in steppers], sys.stdout.buffer)
"""


def under_way(scenario, overrides):
    stepper = tickgrid.Stepper(scenario, overrides, controlled=[])
    stepper.step({}, 2.3007)  # between two time steps
    return stepper


def finished(stepper):
    stepper.step({}, 100)
    return stepper.result().recording


def assert_same(one, other):
    assert one.events == other.events
    assert one.status.status == other.status.status == "completed"
    np.testing.assert_equal(one.channels, other.channels)
    assert one.loop_tests == other.loop_tests
    assert one.grid.tobytes() == other.grid.tobytes()
    assert one.grid_loading.tobytes() == other.grid_loading.tobytes()


@pytest.mark.parametrize(
    ("scenario", "overrides"),
    [
        pytest.param(*case, id=name, marks=[pytest.mark.slow] if "uncompiled" in name else [])
        for name, case in CASES.items()
    ],
)
def test_each_kind_of_copy_runs_on_as_a_run_that_was_never_copied(scenario, overrides):
    original = under_way(scenario, overrides)
    twins = [make(original) for make in COPIES.values()]
    wanted = tickgrid.simulate(scenario, overrides).recording
    for stepper in (twins[0], original, *twins[1:]):
        assert_same(finished(stepper), wanted)
    if scenario == "load_shedding":
        shed_s = [x.time_s for x in wanted.events if x.type in ("load_shed", "load_restored")]
        assert min(shed_s) < 2.3 < max(shed_s)


@pytest.mark.slow
def test_a_pickle_runs_on_in_another_process():
    steppers = [under_way(*case) for case in CASES.values()]
    done = subprocess.run(
        [sys.executable, "-c", FINISH_IN_A_NEW_PROCESS],
        input=pickle.dumps(steppers),
        stdout=subprocess.PIPE,
        check=True,
    )
    for stepper, recording in zip(steppers, pickle.loads(done.stdout), strict=True):
        assert_same(recording, finished(stepper))


@pytest.mark.parametrize("make", COPIES.values(), ids=COPIES)
def test_a_copy_takes_its_own_setpoints_and_leaves_the_original_alone(make):
    original, untouched = (tickgrid.Stepper("island", controlled="diesel1") for _ in range(2))
    for stepper in (original, untouched):
        stepper.step({"diesel1": 200}, 1)
    twin = make(original)
    assert twin.time_s == 1
    assert twin.step({}, 0.1).setpoint_kw[0] == 200
    readings = twin.step({"diesel1": 250}, 2)
    assert readings.setpoint_kw[0] == 250
    np.testing.assert_allclose(readings.soc, twin.result().soc[-1], atol=1e-6)
    np.testing.assert_equal(vars(original.step({}, 1)), vars(untouched.step({}, 1)))
    assert make(twin).result().time_s[-1] == 3.1
    assert make(twin).reset().setpoint_kw[0] == untouched.reset().setpoint_kw[0]


class Integral(tickgrid.Law):
    def step(self, unit, neighbours):
        unit.setpoint_kw -= 100 * unit.deviation_hz * unit.step_s


def test_a_law_that_is_a_class_is_copied_too():
    original = under_way("paper", {"duration_s": 3, "control": {"algorithm": Integral}})
    twins = [make(original) for make in COPIES.values()]
    wanted = finished(original)
    for twin in twins:
        assert_same(finished(twin), wanted)


WITH_GLOBALS = """
import dataclasses, enum, random, typing
import tickgrid
from helper import counted

@dataclasses.dataclass
class Mean:
    hz: float = 0.0
    past: list = dataclasses.field(default_factory=list)
    calls = 0

    @property
    def kw(self):
        Mean.calls += 1
        return self.hz + 1e-5 * Mean.calls

class Side(enum.Enum):
    LOW = 1

class Pair(typing.NamedTuple):
    side: Side = Side.LOW

def counter():
    total = 0
    def count(calls=[]):
        nonlocal total
        calls.append(Pair())
        total += len(calls)
        return total
    return count

count = counter()
MEAN = Mean()
DITHER = random.Random()

class Dithered(tickgrid.Law):
    def step(self, unit, neighbours):
        assert isinstance(MEAN, Mean)
        MEAN.hz += 0.1 * (unit.deviation_hz - MEAN.hz)
        unit.setpoint_kw += 0.01 * DITHER.gauss(0, 1) - MEAN.kw + 1e-5 * counted() + 1e-7 * count()
"""
HELPER = "calls = 0\ndef counted():\n    global calls\n    calls += 1\n    return calls\n"


def test_an_uncompiled_laws_global_variables_are_copied_or_named_as_the_obstacle():
    Path("helper.py").write_text(HELPER)
    Path("law.py").write_text(WITH_GLOBALS)
    overrides = {"duration_s": 2.5, "control": {"algorithm": "law.py", "compiled": False}}
    original = under_way("paper", overrides)
    twins = [make(original) for make in COPIES.values()]
    wanted = finished(original)
    for twin in twins:
        assert_same(finished(twin), wanted)

    Path("helper.py").write_text(HELPER + "NUMBERS = (x for x in range(9))\n")
    with pytest.raises(tickgrid.TickgridError, match=r"law\.py: a global variable.*generator"):
        tickgrid.Stepper("paper", overrides).copy()


def test_a_pickle_is_refused_once_its_compiled_law_has_changed_but_a_copy_goes_on():
    source = "import tickgrid\nfrom helper import GAIN\nclass Own(tickgrid.Law):\n"
    source += "    def step(self, unit, neighbours):\n        unit.setpoint_kw += GAIN\n"
    Path("law.py").write_text(source)
    Path("helper.py").write_text("GAIN = 0.001\n")
    overrides = {"duration_s": 3, "control": {"algorithm": "law.py"}}
    original = under_way("paper", overrides)
    Path("helper.py").write_text("GAIN = 0.002\n")
    tickgrid.load_scenario("paper", overrides)
    with pytest.raises(tickgrid.TickgridError, match="is not as it was"):
        pickle.loads(pickle.dumps(original))
    assert_same(finished(original.copy()), finished(original))


@pytest.mark.parametrize("make", COPIES.values(), ids=COPIES)
def test_a_run_on_an_outside_plant_is_refused_and_goes_on(make):
    with tickgrid.Stepper(EXAMPLES / "one_bus.yaml") as stepper:
        with pytest.raises(tickgrid.TickgridError, match="cannot be copied"):
            make(stepper)
        assert stepper.step({"east": 50}, 0.1).setpoint_kw[0] == 50
