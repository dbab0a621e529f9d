"""Every kind of plant, declared once: what it reports, and what it can do.

Code asks a kind about an ability, and never for its name. A bag keeps the kind of its plant, as
plain data, so the verdict knows what that plant could have shown.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class PlantKind:
    """What one kind of plant reports, what it can do, and what it reads from the scenario.

    The defaults are those of a user's own plant, which reports only its units' readings.
    """

    model: str  # the value of `plant.model`
    label: str = ""  # what a report calls an outside plant. It is empty for the built-in one

    # What it reports.
    reports_grid: bool = False  # every bus and branch, and the extremes between measurements
    reports_losses: bool = False  # apart from the demand, which otherwise includes them
    reports_events: bool = False  # those that it causes itself, such as an empty battery
    may_miss_readings: bool = False  # a unit's measurement is then NaN, and the run goes on
    has_own_sensors: bool = False  # so the scenario's noise, bias and faults do not apply

    # What it can do.
    built_from_scenario: bool = False  # its grid, profile and relays, so its equations are known
    detailed: bool = False  # it models inverters' inner loops and the lines' dynamics
    starts_steady: bool = False  # or else the controllers take over its own set-points
    takes_disturbances: bool = True  # load steps and switching. Otherwise they come unannounced
    takes_voltage_offsets: bool = True
    writes_to_devices: bool = False  # one for each unit, whose writes are in `device_state`
    needs_real_time: bool = False
    why_not_copied: str = "that plant keeps its own state"  # empty if a run on it can be copied

    # What it reads from the scenario.
    file_suffix: str = ""  # of `plant.file`, if it needs one
    maps_signals: bool = False  # by `plant.signals`
    names_own_buses: bool = False  # so an event may name a bus that the scenario lacks
    measurement_hz: float = 50.0  # the default of `plant.measurement_hz`


PHASOR = PlantKind(
    "phasor",
    reports_grid=True,
    reports_losses=True,
    reports_events=True,
    built_from_scenario=True,
    starts_steady=True,
    why_not_copied="",
)
DETAILED = replace(PHASOR, model="detailed", detailed=True)
PYTHON = PlantKind("python", "a user's own", file_suffix=".py", names_own_buses=True)
FMU = PlantKind("fmu", "a user's own", file_suffix=".fmu", maps_signals=True)
MODBUS = PlantKind(
    "modbus",
    "the set of Modbus devices",
    may_miss_readings=True,
    has_own_sensors=True,
    takes_disturbances=False,
    takes_voltage_offsets=False,
    writes_to_devices=True,
    needs_real_time=True,
    measurement_hz=5.0,
)

PLANT_KINDS = {kind.model: kind for kind in (PHASOR, DETAILED, PYTHON, FMU, MODBUS)}
