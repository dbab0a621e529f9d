"""A clock that the tests of devices keep, and the client of a device that runs on it."""

import pytest
from devices import site

import tickgrid
from mg_plant.outside.devices import commanding, driver, reading
from mg_plant.outside.devices.handover import Handover
from mg_plant.outside.modbus import connection, discovery
from mg_plant.outside.modbus.port import open_ports
from mg_scenario.resolve.system import resolve


class Clock:
    now_s = 1000.0

    def monotonic(self):
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (commanding, driver, reading, connection, discovery):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture
def connect(clock, tmp_path):
    """Gives a `Device`, whose `run` takes it through cycles of 0.1 s under a command.

    Its `die` returns the outcome of the fallback that another process writes in its place.
    """
    made = []

    def connect(server, own=None, may_write=True, **keys):
        server.keys |= keys
        plant = resolve(tickgrid.load_scenario(site(server, own=own))).plant
        handover = Handover(tmp_path)
        port = open_ports(plant, [0], may_write=may_write)[0]
        device = driver.Device(port, plant, 0, lambda start: handover.save_start("mg1", start))

        def run(kw, seconds):
            for _ in range(round(10 * seconds)):
                clock.sleep(0.1)
                if kw is not None:
                    device.command = driver.Command(kw, clock.now_s + device.config.stale_s)
                device.cycle()

        def die():
            port.close()
            return handover.release(plant, open_ports(plant, [0], may_write=True))["mg1"]

        device.run, device.die = run, die
        made.append((server, device))
        return device

    yield connect
    for server, device in made:
        device.port.close()
        server.__exit__()
