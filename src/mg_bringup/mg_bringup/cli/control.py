import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from mg_bringup.cli.shared import Assignments, Interface, LogLevel, Namespace, Peers, ScenarioName
from mg_common.distribution import select_middleware
from mg_common.errors import InputError, for_terminal
from mg_common.process import Stop


def command(
    scenario: ScenarioName,
    unit: Annotated[str, typer.Option(metavar="NAME", help="The unit that this host controls.")],
    write_devices: Annotated[
        bool,
        typer.Option(
            "--write-devices",
            help="Write set-points to the unit's Modbus device, which moves real power. "
            "Without it, the controller only publishes what it would have written.",
        ),
    ] = False,
    assignments: Assignments = None,
    interface: Interface = "",
    peers: Peers = "",
    namespace: Namespace = "",
    state: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where to keep the device's fallback, a release and live changes over a restart. "
            "Default: ~/.local/state/tickgrid.",
        ),
    ] = None,
    log_level: LogLevel = "info",
) -> None:
    """Run one unit's controller on its Modbus device, with no centre, until it is stopped.

    It needs only its own meter and its neighbours, which may start, stop and return in any
    order. SIGTERM or Ctrl-C writes the device's fallback.
    """
    stop = Stop()
    stop.follow_parent()
    select_middleware()
    from mg_bringup import flags
    from mg_bringup.site.folder import lock, unit_folder
    from mg_bringup.site.network import join_network
    from mg_bringup.site.supervision import supervise
    from mg_bringup.site.unit_setup import UnitSetup, read_unit
    from mg_common.topics import checked_namespace

    log_level = flags.checked_choice("--log-level", log_level.lower(), flags.LOG_LEVELS)
    namespace = checked_namespace(namespace)
    config, laws, plant, notes = read_unit(scenario, assignments or [], unit)
    folder = unit_folder(state, config.name, plant.devices[config.index])
    if not (command_lock := lock(folder / "command.lock")):
        raise InputError(f"`tickgrid control` already runs {config.name} here. Stop it first.")
    network = join_network(
        namespace, interface, flags.comma_list(peers), folder, needs_carrier=False
    )
    for line in [*notes, flags.second_shell_hint(network.domain, network.profile)]:
        print(for_terminal(line, sys.stderr), file=sys.stderr)
    os.environ.clear()
    os.environ.update(flags.LOG_FORMAT | network.environment)
    setup = UnitSetup(config, laws, plant, folder, namespace, log_level, write_devices)
    supervise(setup, interface.strip(), command_lock, stop)
