"""Runs one unit's controller on its device, under the pushed namespace if there is one."""

from launch import LaunchDescription
from mg_bringup.site.launching import description


def generate_launch_description() -> LaunchDescription:
    return description("control")
