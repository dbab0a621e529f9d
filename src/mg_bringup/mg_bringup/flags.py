"""The flags and hints that all commands which start ROS have in common. It imports little."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from mg_common.dds import profile
from mg_common.errors import InputError, suggest

LOG_LEVELS = ("debug", "info", "warn", "error", "fatal")
LOG_FORMAT = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] [{name}]: {message}"}


def checked_choice(option: str, value: str, choices: Sequence[str]) -> str:
    if value not in choices:
        raise InputError(f"{option} cannot be '{value}'. {suggest(value, choices)}")
    return value


def comma_list(text: str) -> list[str]:
    return text.replace(",", " ").split()


def second_shell_hint(domain: int, path: Path) -> str:
    """The `export` lines, with a heading, that let the user's own ROS tools see the graph."""
    variables = {"ROS_DOMAIN_ID": str(domain), **profile.profile_variables(path)}
    lines = [f"  export {name}={shlex.quote(value)}" for name, value in variables.items()]
    return "\n".join(["To see the graph from your own ROS tools, in a second shell:", *lines])
