"""Where a scenario keeps each of a controller's two laws."""

import os
from typing import Any, NamedTuple

from mg_common.channels import FREQUENCY, VOLTAGE
from mg_control import laws


class LawKeys(NamedTuple):
    section: tuple[str, ...]  # the path of the section that has its `algorithm` and `gains`
    own_gains: str  # the key of a microgrid that overrides those gains
    built_in: list[str]  # the first is the default

    @property
    def algorithm(self) -> tuple[str, ...]:
        return (*self.section, "algorithm")

    @property
    def gains(self) -> tuple[str, ...]:
        return (*self.section, "gains")


LAW_KEYS = {
    FREQUENCY: LawKeys(("control",), "gains", laws.NAMES),
    VOLTAGE: LawKeys(("control", "voltage"), "voltage_gains", laws.VOLTAGE_NAMES),
}


def voltage_section(given: Any) -> Any:
    """Returns `control.voltage` in full: a bare name gives {algorithm: name}, and `off` None."""
    section = {"algorithm": str(given)} if isinstance(given, str | os.PathLike | bool) else given
    name = section.get("algorithm") if isinstance(section, dict) else ""
    return None if str(name).strip().lower() in ("off", "none", "false") and name else section
