"""A command makes garbage collection rare for its imports, and not for a user's law."""

import json
from pathlib import Path

import pytest
from support import THREE

LITTERING = """
import weakref
import tickgrid

ALIVE = weakref.WeakSet()


class Circle:
    def __init__(self):
        self.me = self


class Littering(tickgrid.Law):
    def step(self, unit, neighbours):
        ALIVE.update(Circle() for _ in range(100))
        if len(ALIVE) > 10_000:
            raise MemoryError
"""


@pytest.mark.parametrize("command", [["sim"], ["sweep", "--seeds", 2]])
def test_an_uncompiled_laws_garbage_does_not_pile_up(cli, command):
    Path("law.py").write_text(LITTERING)
    control = "control={algorithm: law.py, compiled: false}"
    settings = ["--set", control, "--set", "duration_s=0.5"]
    result = json.loads(cli(*command, THREE, *settings, "--no-figures", "--json").out)
    assert {run["status"] for run in result.get("runs", [result])} == {"completed"}
