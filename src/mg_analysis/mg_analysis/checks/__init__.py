"""The checks of the verdict. Each file here declares one, as `CHECK`, and gives it its name."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from mg_analysis.rules.declaration import Check
from mg_common.errors import suggest
from mg_plant.equipment.discovery import kinds_in
from mg_scenario.schema.requirements import Key

Item = TypeVar("Item")

# The order that released summaries and scenarios have. Any other check or key comes after these.
_RELEASED_CHECKS = """
    recovery frequency rocof dispatch tracking links voltage voltage_recovery reactive_sharing
    dc_voltage loading branch_loading supply trips energy stability
"""
_RELEASED_KEYS = """
    settle_band_hz settle_within_s max_deviation_hz max_rocof_hz_per_s rocof_window_ms
    dispatch_band_share voltage_pu dc_voltage_pu overload_share overload_s min_soc
    max_deadline_misses max_unserved_share max_trips tracking_band_hz tracking_dispatch_share
    tracking_outside_share mean_voltage_band_pu reactive_sharing_band tracking_voltage_band_pu
    tracking_sharing_band
"""


def _starting_with(names: str, items: Mapping[str, Item]) -> dict[str, Item]:
    return {name: items[name] for name in [*names.split(), *items]}


CHECKS: dict[str, Check] = _starting_with(_RELEASED_CHECKS, kinds_in(__name__, "CHECK", first=""))


def _names_of_checks(given: Any) -> list[str] | None:
    """Reads a list of checks' names, or a text of them. Raises ValueError for an unknown one."""
    if given is None:
        return None
    items = given if isinstance(given, list | tuple) else str(given).replace(",", " ").split()
    names = [str(item).strip().lower() for item in items]
    if not names:
        raise ValueError("is empty. Name a check, or remove this key for a verdict on all of them.")
    for name in names:
        if name not in CHECKS:
            raise ValueError(f"there is no check '{name[:80]}'. {suggest(name, CHECKS)}")
    return list(dict.fromkeys(names))


NAMED_CHECKS = Key[list[str] | None](
    "checks",
    Annotated[list[str] | None, BeforeValidator(_names_of_checks)],
    None,
    "the checks on which alone the verdict rests. By default, all that apply",
)


def _all_keys() -> dict[str, Key[Any]]:
    found: dict[str, Key[Any]] = {NAMED_CHECKS.name: NAMED_CHECKS}
    for name, check in CHECKS.items():
        for key in check.keys:
            if found.setdefault(key.name, key) is not key:
                raise TypeError(
                    f"{name}.py declares {key.name}, as another check does. Rename it, or import "
                    "that one."
                )
    return found


KEYS = _starting_with(_RELEASED_KEYS, _all_keys())
