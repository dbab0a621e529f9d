"""One unit as a SunSpec device. docs/guides/serve.md lists its points."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from mg_common.records import Message
from mg_common.units import NEVER_NS, NS_PER_S, to_ns
from mg_common.wire import BREAKER_CLOSED
from mg_plant.config import UnitConfig
from mg_plant.outside.modbus.sunspec import PERCENT_MODE, WATTS_MODE
from mg_plant.serving.image import BASE, Image
from mg_plant.serving.server import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ModbusError

_NOMINAL_V = 400.0  # between lines. The plant works in per unit, so every bus is shown at this
_W_PER_KW = 1000
_FINEST_HZ_EXPONENT = -4
_THREE_PHASE = 2
_STANDBY = 7
_RUNNING = 3
_HEADROOM = 2.0  # times the rating, that a measurement can show


class Change(NamedTuple):
    """A change in the set-point that a client asks for."""

    time_ns: int
    kw: float | None  # None if the set-point is disabled
    cause: str


def _exponent(largest: float, most_counts: int) -> int:
    """Returns the lowest power of ten at which `most_counts` register counts reach `largest`."""
    return math.ceil(math.log10(largest / most_counts))


def _frequency_exponent(resolution_hz: float) -> int:
    """Returns the coarsest scale factor, as a power of ten, that shows the sensor's resolution."""
    for exponent in range(0, _FINEST_HZ_EXPONENT, -1):
        counts = resolution_hz / 10**exponent
        if counts >= 1 - 1e-9 and math.isclose(counts, round(counts)):
            return exponent
    return _FINEST_HZ_EXPONENT


class ServedUnit:
    """One unit's SunSpec registers.

    The server's threads call `read` and `write`, and the plant's thread calls the other methods.
    """

    def __init__(
        self, unit: UnitConfig, unit_id: int, setpoint_kw: float, now_ns: Callable[[], int]
    ) -> None:
        self._unit = unit
        self._now_ns = now_ns
        self._lock = threading.Lock()
        self._changes: list[Change] = []
        self._revert_ns = NEVER_NS
        models = [1, 701, 702, 704]
        if unit.kind.stores_energy:
            models.append(713)
        if unit.dc:
            models.append(714)
        self._image = Image(models)
        self._max_w = _W_PER_KW * (unit.p_max_kw if unit.p_max_kw > 0 else unit.rating_kw)
        self._describe(unit_id)
        self._prepare_controls(_W_PER_KW * setpoint_kw)

        watts = (_W_PER_KW * unit.p_min_kw, _W_PER_KW * unit.p_max_kw)
        percent = (100 * watts[0] / self._max_w, 100 * watts[1] / self._max_w)
        self._writable = {
            "WSetEna": (0.0, 1.0),
            "WSetMod": (PERCENT_MODE, WATTS_MODE),
            "WSet": watts,
            "WSetRvrt": watts,
            "WSetPct": percent,
            "WSetPctRvrt": percent,
            "WSetEnaRvrt": (0.0, 1.0),
            "WSetRvrtTms": (0.0, math.inf),
        }

    def _describe(self, unit_id: int) -> None:
        unit = self._unit
        image = self._image
        image.set(1, Mn="Tickgrid", Md=unit.source, SN=unit.name, DA=unit_id)
        largest_va = _W_PER_KW * max(unit.rating_kva, unit.p_max_kw, -unit.p_min_kw)
        power = _exponent(_HEADROOM * largest_va, 0x7FFF)
        frequency = _frequency_exponent(unit.sensor_resolution_hz)
        image.set(701, W_SF=power, VA_SF=power, Var_SF=power, V_SF=-2, Hz_SF=frequency)
        image.set(701, ACType=_THREE_PHASE)
        image.set(702, W_SF=power, VA_SF=power, V_SF=-1)
        image.set(702, WMaxRtg=self._max_w, WMax=self._max_w, VAMaxRtg=_W_PER_KW * unit.rating_kva)
        image.set(702, VNomRtg=_NOMINAL_V, VNom=_NOMINAL_V)
        if unit.p_min_kw < 0:
            image.set(702, WChaRteMaxRtg=-_W_PER_KW * unit.p_min_kw)
        if unit.kind.stores_energy:
            image.set(713, Pct_SF=-2)
        if unit.dc:
            image.set(714, NPrt=1, DCV_SF=_exponent(_HEADROOM * unit.dc_voltage_v, 0xFFFE))
        image.set(704, WSet_SF=max(0, _exponent(largest_va, 0x7FFF_FFFF)), WSetPct_SF=-2)

    def _prepare_controls(self, setpoint_w: float) -> None:
        percent = 100 * setpoint_w / self._max_w
        self._image.set(704, WSetEna=0, WSetMod=WATTS_MODE, WSet=setpoint_w, WSetPct=percent)
        self._image.set(704, WSetEnaRvrt=0, WSetRvrt=setpoint_w, WSetPctRvrt=percent)
        self._image.set(704, WSetRvrtTms=0, WSetRvrtRem=0)

    def show(self, measurement: Message, soc: float) -> None:
        """Puts a measurement into the registers."""
        image = self._image
        online = measurement["breaker"] == BREAKER_CLOSED
        watts = _W_PER_KW * measurement["p_kw"]
        var = _W_PER_KW * measurement["q_kvar"]
        line_v = _NOMINAL_V * measurement["bus_voltage_pu"]
        with self._lock:
            image.set(
                701, St=int(online), ConnSt=int(online), InvSt=_RUNNING if online else _STANDBY
            )
            image.set(701, W=watts, Var=var, VA=math.hypot(watts, var))
            image.set(701, LLV=line_v, LNV=line_v / math.sqrt(3), Hz=measurement["frequency_hz"])
            if self._unit.kind.stores_energy:
                image.set(713, SoC=100 * soc)
            if self._unit.dc:
                image.set(714, **{"Prt.DCV": measurement["dc_voltage_v"]})

    @property
    def was_enabled(self) -> bool:
        """Whether a client has enabled the set-point since the changes were last taken."""
        with self._lock:
            return any(change.kw is not None for change in self._changes)

    def take_changes(self, until_ns: int) -> list[Change]:
        """Removes and returns the set-point changes up to `until_ns`, by clients or reversion."""
        with self._lock:
            self._run_reversion_timer()
            due = [change for change in self._changes if change.time_ns <= until_ns]
            del self._changes[: len(due)]
        return due

    def read(self, address: int, count: int) -> list[int]:
        with self._lock:
            self._run_reversion_timer()
            if not BASE <= address <= BASE + len(self._image.words) - count:
                raise ModbusError(ILLEGAL_ADDRESS)
            return self._image.words[address - BASE : address - BASE + count]

    def write(self, address: int, words: list[int]) -> None:
        """Writes all of these registers, or raises ModbusError and writes none.

        The registers must cover whole, writable SunSpec points, with values within their limits.
        """
        image = self._image
        start = address - BASE
        end = start + len(words)
        places = {name: image.place(704, name) for name in self._writable}
        covered = {name: x for name, x in places.items() if start <= x.start and x.stop <= end}
        if sum(place.stop - place.start for place in covered.values()) != len(words):
            raise ModbusError(ILLEGAL_ADDRESS)
        with self._lock:
            for name, place in covered.items():
                value = image.decode(704, name, words[place.start - start : place.stop - start])
                low, high = self._writable[name]
                rounding = image.count(704, name) / 2
                if not low - rounding <= value <= high + rounding:
                    raise ModbusError(ILLEGAL_VALUE)
            self._run_reversion_timer()
            image.words[start:end] = words
            now_ns = self._now_ns()
            seconds = image.get(704, "WSetRvrtTms")
            timed = seconds and image.get(704, "WSetEna")
            self._revert_ns = now_ns + to_ns(seconds) if timed else NEVER_NS
            self._note_change(now_ns, "a Modbus client wrote WSetEna")

    def _run_reversion_timer(self) -> None:
        image = self._image
        now_ns = self._now_ns()
        if self._revert_ns <= now_ns:
            for name in ("WSet", "WSetPct", "WSetEna"):
                image.set(704, **{name: image.get(704, f"{name}Rvrt")})
            self._note_change(self._revert_ns, "its reversion timer ran out")
            self._revert_ns = NEVER_NS
        running = self._revert_ns < NEVER_NS
        remaining_s = math.ceil((self._revert_ns - now_ns) / NS_PER_S) if running else 0
        image.set(704, WSetRvrtRem=remaining_s)

    def _note_change(self, time_ns: int, cause: str) -> None:
        image = self._image
        watts = image.get(704, "WSet")
        if image.get(704, "WSetMod") == PERCENT_MODE:
            watts = image.get(704, "WSetPct") / 100 * self._max_w
        kw = watts / _W_PER_KW if image.get(704, "WSetEna") else None
        self._changes.append(Change(time_ns, kw, cause))
