"""Who gets the credit for a run of `tickgrid serve`. A PLC drives it on simulated time."""

import pytest
from plc import NAMES, Plc, grid

import tickgrid
from mg_analysis.metrics.verdict import failed_checks, verdict_of
from mg_analysis.results import Run
from mg_common.units import NS_PER_S
from mg_plant.backend import NO_ARRIVALS
from mg_plant.serving.plant import ServedPlant
from mg_scenario.resolve.system import resolve
from mg_sim.simulator import run_simulation

CYCLE_NS = NS_PER_S // 4
FREQUENCY_ONLY = {"checks": ["recovery"]}


def verdict_with(commanded, data, *, constant=(), shift_kw=0):
    """`commanded` gives the units that the PLC commands at a time."""

    class Driven(ServedPlant):
        def __init__(self, config, listener):
            super().__init__(config, listener, "127.0.0.1", 0)
            self._plc = Plc(self.port)
            self._cycle_ns = 0

        def _now_ns(self):
            return self.time_ns

        def advance(self, to_ns, arrivals=NO_ARRIVALS):
            if self.time_ns >= self._cycle_ns:
                self._cycle_ns += CYCLE_NS
                time_s = self.time_ns / NS_PER_S
                self._plc.cycle(
                    commanded(time_s), constant=constant, shift_kw=shift_kw * (time_s > 1)
                )
            super().advance(to_ns, arrivals)

        def close(self):
            self._plc.__exit__()
            super().close()

    # The simulator cannot copy a served plant to test its stability.
    scenario = tickgrid.load_scenario({"requirements": {"checks": ["recovery", "dispatch"]}} | data)
    system = resolve(scenario).described_with(served=True)
    return verdict_of(Run(run_simulation(system, make_backend=Driven), scenario))


def during(start_s, end_s, names=NAMES):
    return lambda time_s: names if start_s <= time_s < end_s else []


def all_but(*outages):
    """Each outage is a unit, and the times between which it is left to its own law."""
    return lambda time_s: [
        name for name in NAMES if not any(x == name and a <= time_s < b for x, a, b in outages)
    ]


RAMP = {"time_s": [0, 4, 8], "series": [{"microgrid": "west", "load_kw": [20, 40, 40]}]}

CREDITED = {
    "all the time": (during(0, 99), grid(5, 1)),
    "from before the step until it has recovered": (during(0.5, 5), grid(7, 2)),
    "while demand moves, with one unit late": (all_but(("west", 0, 1)), grid(8, profile=RAMP)),
    "each unit in turn on its own law through a step": (
        all_but(("east", 1, 3), ("west", 6, 8), ("north", 11, 13)),
        grid(16, 2, 7, 12),
    ),
}


@pytest.mark.parametrize(("commanded", "data"), CREDITED.values(), ids=CREDITED)
def test_it_holds_if_the_client_did_the_controlling(commanded, data):
    verdict = verdict_with(commanded, data)
    assert verdict["holds"], verdict["reason"]


ALL_AT_1_S = "controlled east, west, north after 1 s"
NOT_CREDITED = {
    "it only reads": (during(0, 0), grid(6, 1), "no Modbus client enabled"),
    "it comes after the recovery": (during(5, 99), grid(7, 1), ALL_AT_1_S),
    "it comes for an instant": (during(5, 5.2), grid(7, 1), ALL_AT_1_S),
    "it hands back before the step": (during(0, 0.5), grid(6, 1), ALL_AT_1_S),
    "it hands back just after the step": (during(0, 1.2), grid(6, 1), ALL_AT_1_S),
    "it is away for the step": (all_but(*((x, 0.5, 5) for x in NAMES)), grid(7, 1), ALL_AT_1_S),
    "it mends one step of two": (during(0, 4), grid(10, 1, 5), "after 5 s"),
    "it leaves one unit out": (
        during(0, 99, NAMES[:2]),
        grid(8, 1, requirements=FREQUENCY_ONLY),
        "controlled north after 1 s",
    ),
    "it comes after demand has moved": (during(6, 99), grid(8, profile=RAMP), "after 0 s"),
    "nothing disturbs it": (during(0, 99), grid(3), "moved a set-point"),
}


@pytest.mark.parametrize(("commanded", "data", "words"), NOT_CREDITED.values(), ids=NOT_CREDITED)
def test_there_is_no_verdict_on_the_work_of_the_scenarios_own_laws(commanded, data, words):
    verdict = verdict_with(commanded, data)
    assert verdict["holds"] is None
    assert words in verdict["reason"]
    assert {x["holds"] for x in verdict["checks"]} == {None}


@pytest.mark.parametrize("from_s", [99, 7.5], ids=["never", "at the end"])
def test_nor_if_it_holds_one_unit_still_while_own_laws_restore_frequency_on_the_others(from_s):
    """It makes no difference that it takes the others over afterwards."""
    commanded = all_but(("west", 0, from_s), ("north", 0, from_s))
    verdict = verdict_with(commanded, grid(8, 1, requirements=FREQUENCY_ONLY), constant=["east"])
    assert verdict["holds"] is None
    assert "controlled west, north after 1 s" in verdict["reason"]


def test_nor_if_its_moves_cancel_while_a_law_that_stands_in_restores_frequency():
    data = grid(12, 1, requirements=FREQUENCY_ONLY)
    verdict = verdict_with(
        all_but(("west", 0, 11.9)), data, constant=["east", "north"], shift_kw=20
    )
    assert verdict["holds"] is None
    assert "controlled west after 1 s" in verdict["reason"]


def test_a_client_of_one_unit_can_pass_where_no_law_moves_the_others():
    data = grid(12, 1, requirements=FREQUENCY_ONLY, control={"algorithm": "droop"})
    assert verdict_with(during(0, 99, ["east"]), data)["holds"]


@pytest.mark.parametrize(
    ("names", "failures"), [(NAMES, ["recovery"]), (["east"], ["dispatch"])], ids=["all", "one"]
)
def test_a_failure_stays_a_failure(names, failures):
    verdict = verdict_with(during(0, 99, names), grid(8, 1), constant=NAMES)
    assert verdict["holds"] is False
    assert set(failures) <= set(failed_checks(verdict))
