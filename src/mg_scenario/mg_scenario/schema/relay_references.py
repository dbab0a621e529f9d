"""Looks up what a relay or a criterion names, and refuses one that could never act or fail."""

from mg_common.errors import suggest
from mg_plant.config import FREQUENCY_LIMIT_SHARE
from mg_scenario.document import KeyPath, ScenarioError
from mg_scenario.schema.microgrid import Microgrid
from mg_scenario.schema.names import Names, line_between, load_bus
from mg_scenario.schema.relays import Condition, Criterion, Place, Relay, Shed
from mg_scenario.schema.scenario import Scenario

_AT_A_BUS = ("frequency_hz", "rocof_hz_per_s", "voltage_pu")
_AT_A_BRANCH = ("loading", "power_kw")
_MOST_VOLTAGE_PU = 2.0
_CRITERIA_FREQUENCY_SHARE = 0.2  # of nominal. A generating set's class may allow a dip of 15%


def _check_thresholds(relay: Condition, path: KeyPath, nominal_hz: float) -> None:
    given = {key: x for key in ("below", "above") if (x := getattr(relay, key)) is not None}
    if not given:
        raise ScenarioError(path, "has no threshold. Give below, above or both.")
    for key, value in given.items():
        if problem := _why_unreachable(relay, key, value, nominal_hz):
            raise ScenarioError((*path, key), f"is {value:g}, but {problem}")
    if len(given) == 2 and given["below"] >= given["above"]:
        problem = "is not less than `above`, so no value would be normal. Swap them."
        raise ScenarioError((*path, "below"), problem)


def _why_unreachable(condition: Condition, key: str, value: float, nominal_hz: float) -> str:
    """Returns why a threshold would be passed always or never, or "" if it is sound."""
    quantity = condition.watch
    if quantity == "frequency_hz" and isinstance(condition, Criterion):
        if abs(value - nominal_hz) >= _CRITERIA_FREQUENCY_SHARE * nominal_hz:
            return (
                f"the nominal frequency is {nominal_hz:g} Hz (plant.frequency_hz). Give a "
                f"frequency within {_CRITERIA_FREQUENCY_SHARE:.0%} of that."
            )
    elif quantity == "frequency_hz":
        low_hz = (1 - FREQUENCY_LIMIT_SHARE) * nominal_hz
        high_hz = (1 + FREQUENCY_LIMIT_SHARE) * nominal_hz
        if not low_hz < value < high_hz:
            return (
                f"an island of {nominal_hz:g} Hz (plant.frequency_hz) collapses outside "
                f"{low_hz:g} to {high_hz:g} Hz. Give a frequency between those."
            )
    elif quantity == "rocof_hz_per_s":
        if (value >= 0) if key == "below" else (value <= 0):
            return (
                "a steady frequency has a RoCoF of 0. Give a positive `above` for either "
                "direction, or a negative `below` for a falling frequency."
            )
    elif quantity == "soc":
        if not 0 < value < 1:
            return "a state of charge lies from 0 to 1. Give a number between those, as in 0.2."
    elif quantity == "loading":
        if not 0 < value <= 20:
            return "a loading is a share of the rating. Give a number up to 20, as in 1.2 for 120%."
    elif quantity != "power_kw" and not 0 < value < _MOST_VOLTAGE_PU:
        return f"a voltage is in per unit. Give a number between 0 and {_MOST_VOLTAGE_PU:g}."
    return ""


def _check_window(criterion: Criterion, path: KeyPath) -> None:
    """Refuses a `during_s` that is too short for the criterion ever to fail in it."""
    if criterion.during_s is None:
        return
    start_s, end_s = criterion.during_s
    if start_s >= end_s:
        raise ScenarioError(path, f"{start_s:g} is not before {end_s:g}. Write [start, end].")
    spare_s = round(end_s - start_s - criterion.for_s - (criterion.mean_over_s or 0.0), 9)
    if spare_s < 0 or not (spare_s or criterion.mean_over_s):
        problem = "is too short for for_s and mean_over_s, so this could never fail. Widen it."
        raise ScenarioError(path, problem)


class _Checker:
    def __init__(self, scenario: Scenario, microgrids: Names, buses: Names, resolved: bool) -> None:
        self._scenario = scenario
        self._microgrids = microgrids
        self._buses = buses
        self._resolved = resolved
        self._by_name = {microgrid.name: microgrid for microgrid in scenario.microgrids}

    def checked(self, relay: Relay, path: KeyPath) -> Relay:
        found: dict[str, object] = {"at": self._place(relay, (*path, "at"))}
        _check_thresholds(relay, path, self._scenario.plant.frequency_hz)
        actions = [key for key in ("trip", "open", "shed") if getattr(relay, key) is not None]
        if len(actions) != 1:
            fix = "Write one relay for each." if actions else "Give trip, open or shed."
            raise ScenarioError(path, f"has {' and '.join(actions) or 'no action'}. {fix}")
        if relay.trip is not None:
            found["trip"] = self._microgrids.find(relay.trip, (*path, "trip"))
        if relay.open is not None:
            network = self._scenario.network
            found["open"] = line_between(relay.open, (*path, "open"), self._buses, network)
        if relay.shed is not None:
            found["shed"] = self._shed(relay.shed, (*path, "shed"))
        return relay.model_copy(update=found)

    def checked_criterion(self, criterion: Criterion, name: str, path: KeyPath) -> Criterion:
        place = self._place(criterion, (*path, "at"))
        _check_thresholds(criterion, path, self._scenario.plant.frequency_hz)
        _check_window(criterion, (*path, "during_s"))
        return criterion.model_copy(update={"name": name, "at": place})

    def _place(self, relay: Condition, path: KeyPath) -> Place:
        place = relay.at
        if len(place.model_dump(exclude_none=True)) != 1:
            raise ScenarioError(path, "needs one place. Name a microgrid, a bus or a branch.")
        if place.name is not None:
            place = self._named(place.name, relay.watch, path)
        if place.between is not None:
            return Place(between=self._branch(place.between, relay.watch, path))
        if place.bus is not None:
            bus = self._buses.find(place.bus, path)
            if relay.watch not in _AT_A_BUS:
                others = (
                    "a microgrid, or a branch" if relay.watch in _AT_A_BRANCH else "a microgrid"
                )
                raise ScenarioError(
                    path, f"{bus} is a bus, and has no {relay.watch}. Name {others}."
                )
            return Place(bus=bus)
        microgrid = self._by_name[self._microgrids.find(place.microgrid or "", path)]
        self._require_quantity(microgrid, relay.watch, path)
        return Place(microgrid=microgrid.name)

    def _named(self, name: str, quantity: str, path: KeyPath) -> Place:
        """Returns the microgrid or the bus that has this name, and refuses an ambiguous name.

        A name that both have means the microgrid. It is ambiguous only if the microgrid is at
        another bus, and a bus has this `quantity` too.
        """
        if name not in self._microgrids and name not in self._buses:
            fix = suggest(name, [*self._microgrids, *self._buses])
            raise ScenarioError(path, f"there is no microgrid or bus '{name}'. {fix}")
        if name not in self._microgrids:
            return Place(bus=name)
        own_bus = self._by_name[self._microgrids.find(name, path)].bus or ""
        if name in self._buses and quantity in _AT_A_BUS and own_bus.lower() != name.lower():
            problem = (
                f"'{name}' is both a bus and a microgrid elsewhere. Write {{bus: {name}}} or "
                f"{{microgrid: {name}}}."
            )
            raise ScenarioError(path, problem)
        return Place(microgrid=name)

    def _require_quantity(self, microgrid: Microgrid, quantity: str, path: KeyPath) -> None:
        if quantity == "soc" and not microgrid.kind.stores_energy:
            problem = f"{microgrid.name} is no battery, so it has no soc. Name a battery."
            raise ScenarioError(path, problem)
        if quantity == "dc_voltage_pu" and microgrid.type != "dc":
            problem = f"{microgrid.name} has no DC bus. Name a DC microgrid, or watch voltage_pu."
            raise ScenarioError(path, problem)

    def _branch(self, ends: tuple[str, str], quantity: str, path: KeyPath) -> tuple[str, str]:
        network = self._scenario.network
        ends = line_between(ends, path, self._buses, network)
        if quantity not in _AT_A_BRANCH:
            problem = f"a branch has a loading, but no {quantity}. Name one of its buses."
            raise ScenarioError(path, problem)
        assert network is not None
        parallel = [x for x in network.all_branches if set(x.between) == set(ends)]
        if quantity == "loading" and not all(x.is_rated for x in parallel):
            problem = (
                f"{'–'.join(ends)} has no rating, so it has no loading. Give each line between "
                "these buses a rating_a or a rating_kva."
            )
            raise ScenarioError(path, problem)
        return ends

    def _shed(self, shed: Shed, path: KeyPath) -> Shed:
        """Returns a relay's `shed` with its microgrid or bus spelt as defined.

        Whether there is any load to shed is checked later, in `plant_relays`.
        """
        if shed.microgrid is not None and shed.bus is None:
            name = self._microgrids.find(shed.microgrid, (*path, "microgrid"))
            return shed.model_copy(update={"microgrid": name})
        if shed.bus is not None and shed.microgrid is None:
            bus = load_bus(shed.bus, (*path, "bus"), self._buses, self._resolved)
            return shed.model_copy(update={"bus": bus})
        raise ScenarioError(path, "needs one place. Give either microgrid or bus.")


def check_relays(
    scenario: Scenario, microgrids: Names, buses: Names, resolved: bool
) -> list[Relay]:
    """Returns the relays with microgrid and bus names spelt as defined. Refuses an invalid one."""
    names = [relay.name or default_name(index) for index, relay in enumerate(scenario.relays)]
    Names("relay", names, ("relays",))  # which refuses a name that is used twice
    checker = _Checker(scenario, microgrids, buses, resolved)
    return [checker.checked(x, ("relays", index)) for index, x in enumerate(scenario.relays)]


def check_criteria(scenario: Scenario, microgrids: Names, buses: Names) -> list[Criterion]:
    """Returns the criteria, each with a name and its place as defined. Refuses an invalid one."""
    path = ("requirements", "criteria")
    criteria = scenario.requirements.criteria
    names = [criterion.name or f"criteria[{index}]" for index, criterion in enumerate(criteria)]
    Names("criterion", names, path)
    checker = _Checker(scenario, microgrids, buses, resolved=False)
    return [checker.checked_criterion(x, names[i], (*path, i)) for i, x in enumerate(criteria)]


def default_name(index: int) -> str:
    """Returns the name for a relay that has none: its path in the scenario, such as `relays[0]`."""
    return f"relays[{index}]"
