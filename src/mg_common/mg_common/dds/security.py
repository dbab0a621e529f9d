"""DDS Security, which ROS's environment variables ask for. Once asked for, it is enforced."""

import os
import re
from collections.abc import Mapping

from mg_common.errors import InputError

_ENABLE = "ROS_SECURITY_ENABLE"


def is_requested(environment: Mapping[str, str]) -> bool:
    """Tells whether security is asked for. Refuses a value, such as True, that ROS would ignore."""
    value = environment.get(_ENABLE, "")
    if value != "true" and value.strip().lower() not in ("", "false", "0", "no", "off"):
        raise InputError(f"{_ENABLE} is '{value}', which ROS ignores. Set it to true or false.")
    return value == "true"


def enforcing_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Returns what stops ROS from going on without security, as it does by default with no keys."""
    return {"ROS_SECURITY_STRATEGY": "Enforce"} if is_requested(environment) else {}


def refusal(error: Exception) -> InputError:
    """Returns an InputError that says why ROS could not start with security, and how to mend it."""
    reason = re.split(r"\n|,? at /", str(error))[0].partition(": ")[2].rstrip(".")
    if not os.environ.get("ROS_SECURITY_KEYSTORE"):
        reason = "ROS_SECURITY_KEYSTORE is not set"
    return InputError(
        f"{_ENABLE} is true, but ROS cannot start with security ({reason}), so nothing was "
        "started. It needs a keystore, and the Fast DDS of a ROS 2 install, since the one from pip "
        f"has no security. Use those, or unset {_ENABLE}."
    )
