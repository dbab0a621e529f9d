"""Garbage is collected while users' code runs, so that a long run's memory stays level."""

import runpy
import weakref

from support import EXAMPLES

import tickgrid

ALIVE = weakref.WeakSet()
counts = []


class Circle:
    def __init__(self):
        self.me = self


def make_garbage():
    ALIVE.update(Circle() for _ in range(1000))
    counts.append(len(ALIVE))


def assert_most_is_collected_during(*arguments, **options):
    counts.clear()
    tickgrid.simulate(*arguments, **options)
    assert len(counts) >= 500
    assert max(counts) < 1000 * len(counts) / 3


def test_under_a_plant():
    class Littering(runpy.run_path(EXAMPLES / "one_bus_plant.py")["OneBus"]):
        def advance(self, to_s, commands):
            make_garbage()
            return super().advance(to_s, commands)

    assert_most_is_collected_during(EXAMPLES / "one_bus.yaml", plant=Littering())


def test_under_an_uncompiled_law():
    class Littering(tickgrid.Law):
        def step(self, unit, neighbours):
            make_garbage()

    control = {"algorithm": Littering, "compiled": False}
    assert_most_is_collected_during("paper", {"duration_s": 2, "control": control})
