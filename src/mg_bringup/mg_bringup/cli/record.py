import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from mg_bringup.cli.shared import Assignments, Interface, LogLevel, Namespace, Peers, ScenarioName
from mg_common.errors import for_terminal
from mg_common.process import Stop, run_work


def command(
    scenario: ScenarioName,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The folder for the parts. Earlier ones there are kept."),
    ],
    assignments: Assignments = None,
    part_mb: Annotated[
        float, typer.Option(metavar="MB", help="Begin a new part at this size.")
    ] = 100,
    part_minutes: Annotated[
        float, typer.Option(metavar="MINUTES", help="Begin a new part after this time.")
    ] = 60,
    keep_mb: Annotated[
        float | None,
        typer.Option(
            metavar="MB",
            help="Delete the oldest parts, to keep only this much. Default: delete nothing.",
        ),
    ] = None,
    min_free_mb: Annotated[
        float, typer.Option(metavar="MB", help="Stop when the disk has only this much free.")
    ] = 500,
    interface: Interface = "",
    peers: Peers = "",
    namespace: Namespace = "",
    log_level: LogLevel = "info",
) -> None:
    """Record the controllers of `tickgrid control`, until it is stopped.

    It only listens, so it may come and go at any time, on any host. It writes a series of
    rosbags, which `tickgrid report` and `replay` take singly or as a whole folder.
    """

    def record(stop: Stop) -> None:
        from mg_bringup import flags
        from mg_bringup.recorder.site_node import record_site
        from mg_bringup.recorder.storage import Limits, Storage
        from mg_bringup.site.network import join_network
        from mg_bringup.site.system import site_system
        from mg_common.topics import checked_namespace
        from mg_scenario.overrides import parse_assignments

        level = flags.checked_choice("--log-level", log_level.lower(), flags.LOG_LEVELS)
        prefix = checked_namespace(namespace)
        limits = Limits(part_mb, part_minutes, min_free_mb, keep_mb)
        system = site_system(scenario, parse_assignments(assignments or []))
        storage = Storage(out, limits)
        network = join_network(prefix, interface, flags.comma_list(peers), out)
        hint = flags.second_shell_hint(network.domain, network.profile)
        print(for_terminal(hint, sys.stderr), file=sys.stderr)
        os.environ.clear()
        os.environ.update(flags.LOG_FORMAT | network.environment)
        record_site(system, storage, prefix, level, stop)

    run_work(record)
