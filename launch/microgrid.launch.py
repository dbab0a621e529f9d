"""Runs a Tickgrid scenario as a ROS 2 graph, under the pushed namespace if there is one."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction

from launch import LaunchDescription
from mg_bringup.launching import ARGUMENTS, actions


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])
