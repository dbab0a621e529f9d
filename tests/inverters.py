"""An inverter on loopback whose power follows what it has put into force, with makers' habits."""

import math
import threading
import time

from devices import Inverter

# Of PV, which takes a ceiling in model 123.
PV_HABITS = {
    "needs_enable": "applies a new limit only when the enable is written again",
    "needs_edge": "applies it only when the enable goes from 0 to 1",
    "sma": "shows an enabled 0% whatever is in force, and keeps the enable in flash",
    "only_6": "answers function 16 with exception 2",
}
HABITS = {
    "only_16": "does not answer function 6",
    "forgets": "drops a set-point that is not written for 60 s, and has no reversion timer",
    "stands_by": "goes to standby at 0 kW, and needs 8 s to start again",
    "deaf_at_first": "drops the requests of the first 0.3 s of a connection",
    "one_connection": "accepts a single connection",
    "fails_at_first": "answers the first read of each address with exception 4",
    "slow": "acts a second after a write",
    "dead_timer": "has a reversion timer that never fires",
}
_POINTS = {
    True: (123, "WMaxLimPct", "WMaxLim_Ena", "WMaxLimPct_RvrtTms"),
    False: (704, "WSet", "WSetEna", "WSetRvrtTms"),
}
_RAMP_KW_PER_S = 200
_START_S = 8
DROOP_KW_PER_HZ = 100


class RealInverter(Inverter):
    """Rated at 100 kW. With no set-point in force, PV gives `sun_kw`, and a battery 40 kW.

    `in_force_kw` is the truth, and None if no set-point is in force. While `is_stuck`, its
    registers take every write, and nothing follows from them.
    """

    def __init__(self, *habits, pv=True, clock=time, maker="Acme"):
        self.habits = set(habits)
        assert self.habits <= {*HABITS, *(PV_HABITS if pv else ())}
        self.pv, self.clock = pv, clock
        self.model, self.setpoint, self.enable, self.timer = _POINTS[pv]
        self.meter = 103 if pv else 701
        self.sun_kw, self.hz = 76.0, 50.0
        self.p_kw = self.sun_kw if pv else 40.0
        self.in_force_kw = None
        self.is_stuck = self.drops_writes = False
        self.state = "running"
        self.powers_kw = []
        self._due = []
        self._lock = threading.RLock()
        self._failed_at = set()
        self._acted_s = self._written_s = self._connected_s = clock.monotonic()
        self._fires_s = self._started_s = math.inf
        super().__init__((1, 103, 702, 123) if pv else (1, 701, 702, 704))
        self.single_connection = "one_connection" in habits
        self.set(1, Mn=maker)
        if self.habits & {"sma", "forgets"}:
            self.set(self.model, **{self.timer: math.nan})
        if "sma" in habits:
            self.set(123, WMaxLimPct=0, WMaxLim_Ena=1)
            self.in_force_kw = 100.0
        if "deaf_at_first" in habits:
            self.keys["connect_delay_s"] = 0.5
        self.own = {"p_min_kw": 0, "droop_kw_per_hz": DROOP_KW_PER_HZ}
        self.own |= {"source": "pv"} if pv else {}

    def on_connect(self):
        # The tests' clock may have passed the client's pause before this thread runs.
        self._connected_s = self._acted_s if self.clock is not time else time.monotonic()

    def answer(self, unit_id, pdu):
        function = pdu[0]
        is_early = self.clock.monotonic() - self._connected_s < 0.3
        if ("deaf_at_first" in self.habits and is_early) or (
            "only_16" in self.habits and function == 6
        ):
            return None
        if "only_6" in self.habits and function == 16:
            return bytes([0x90, 2])
        with self._lock:
            return super().answer(unit_id, pdu)

    def on_read(self):
        address = self.reads[-1][1].start
        if "fails_at_first" in self.habits and address not in self._failed_at:
            self._failed_at.add(address)
            return 4
        return None

    def on_write(self, address, words):
        if self.drops_writes:
            return
        was_enabled = self.get(self.model, self.enable)
        self.store(address, words)
        is_enabled = self.get(self.model, self.enable) and (self.pv or self.get(704, "WSetMod"))
        kw = self.get(self.model, self.setpoint) / (1 if self.pv else 1000)
        is_enable = address == self.address(self.model, self.enable)
        applies = is_enable or address == self.address(self.model, self.setpoint)
        if "needs_enable" in self.habits:
            applies = is_enable
        if "needs_edge" in self.habits:
            applies = is_enable and not (was_enabled and is_enabled)
        if "sma" in self.habits:
            applies = address == self.address(123, "WMaxLimPct")
            self.set(123, WMaxLimPct=0)
        if applies and not self.is_stuck:
            self._written_s = now_s = self.clock.monotonic()
            self._due.append((now_s + ("slow" in self.habits), kw if is_enabled else None))
            timer_s = self.get(self.model, self.timer)
            is_timed = is_enabled and timer_s > 0 and "dead_timer" not in self.habits
            self._fires_s = now_s + timer_s if is_timed else math.inf

    def act(self):
        with self._lock:
            now_s = self.clock.monotonic()
            self._update_setpoint(now_s)
            kw = self.in_force_kw
            if "stands_by" in self.habits:
                self._update_state(now_s)
            if self.pv:
                wanted_kw = min(self.sun_kw, 100 if kw is None else kw)
            else:
                wanted_kw = (40 if kw is None else kw) - DROOP_KW_PER_HZ * (self.hz - 50)
            wanted_kw = wanted_kw if self.state == "running" else 0
            most_kw = _RAMP_KW_PER_S * (now_s - self._acted_s)
            self.p_kw += min(max(wanted_kw - self.p_kw, -most_kw), most_kw)
            self._acted_s = now_s
            self.powers_kw.append(self.p_kw)
            code = {"starting": 2, "running": 3, "shutting down": 5, "standby": 7}[self.state]
            state = {"St": code + 1} if self.pv else {"InvSt": code}
            self.set(self.meter, W=1000 * self.p_kw, Hz=self.hz, **state)

    def _update_setpoint(self, now_s):
        while self._due and self._due[0][0] <= now_s:
            self.in_force_kw = self._due.pop(0)[1]
        if self.is_stuck:
            return
        if "forgets" in self.habits and now_s - self._written_s > 60:
            self.in_force_kw = None
        if now_s >= self._fires_s:
            self._fires_s = math.inf
            stays = not self.pv and self.get(704, "WSetEnaRvrt")
            self.in_force_kw = self.get(704, "WSetRvrt") / 1000 if stays else None
            self.set(self.model, **{self.enable: int(stays)})
            if stays:
                self.set(704, WSet=1000 * self.in_force_kw)

    def _update_state(self, now_s):
        if self.in_force_kw == 0:
            self.state = "standby"
        elif self.state == "standby":
            self.state, self._started_s = "starting", now_s + _START_S
        elif self.state == "starting" and now_s >= self._started_s:
            self.state = "running"

    def has(self, fallback_kw):
        """Whether that fallback is in force. None stands for no set-point at all."""
        self.act()
        if fallback_kw is None or self.in_force_kw is None:
            return self.in_force_kw is fallback_kw
        return abs(self.in_force_kw - fallback_kw) < 0.06


TROUBLES = {
    "none": lambda x: None,
    "stuck": lambda x: setattr(x, "is_stuck", True),
    "drops writes": lambda x: setattr(x, "drops_writes", True),
    "silent": lambda x: setattr(x, "silent", True),
    "dark": lambda x: setattr(x, "sun_kw", 0.0),
    "hazy": lambda x: setattr(x, "sun_kw", 22.0),
    "low frequency": lambda x: setattr(x, "hz", 49.8),
}


def random_inverter(chance, clock=time):
    """Returns an inverter with some habits, and the `fallback_kw` that its scenario gives."""
    pv = chance.random() < 0.6
    habits = [x for x in HABITS if chance.random() < 0.25]
    if pv and (habit := chance.choice([None, *PV_HABITS])):
        habits = [x for x in habits if (habit, x) != ("only_6", "only_16")] + [habit]
    server = RealInverter(*habits, pv=pv, clock=clock, maker="SMA" if "sma" in habits else "Acme")
    fallback_kw = chance.choice([0, 15, 55, 100] + [None] * ("sma" not in habits))
    server.keys["fallback_kw"] = fallback_kw
    return server, fallback_kw
