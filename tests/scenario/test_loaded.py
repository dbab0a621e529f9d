"""What loading attaches to a scenario."""

import pickle

import tickgrid


def test_a_scenario_is_pickled_without_its_laws_class_and_still_finds_it():
    class Local(tickgrid.Law):  # which pickle could not name
        def step(self, unit, neighbours):
            pass

    scenario = tickgrid.load_scenario("paper", {"control.algorithm": Local})
    twin = pickle.loads(pickle.dumps(scenario))
    assert twin == scenario
    assert twin.law.law is Local
