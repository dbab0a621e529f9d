"""The checks of the verdict. Each file here declares one, as `CHECK`, and gives it its name."""

from collections.abc import Mapping
from typing import Any, TypeVar

from mg_analysis.rules.declaration import Check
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


def _all_keys() -> dict[str, Key[Any]]:
    found: dict[str, Key[Any]] = {}
    for name, check in CHECKS.items():
        for key in check.keys:
            if found.setdefault(key.name, key) is not key:
                raise TypeError(
                    f"{name}.py declares {key.name}, as another check does. Rename it, or import "
                    "that one."
                )
    return found


KEYS = _starting_with(_RELEASED_KEYS, _all_keys())
