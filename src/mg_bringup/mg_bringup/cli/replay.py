from pathlib import Path
from typing import Annotated

import typer

from mg_bringup.cli.shared import BagScenario
from mg_common.distribution import select_middleware
from mg_common.errors import InputError, TickgridError, listing


def _verify_site(bag: Path, scenario: str | None, law_files: dict[str, Path | None]) -> None:
    from mg_analysis.bag.store import read_site_as_recorded
    from mg_analysis.metrics.audit import law_finder
    from mg_analysis.metrics.site_audit import verify_site
    from mg_bringup.site.system import site_system
    from mg_control.parameters import configs_from_text

    recording = read_site_as_recorded(bag)
    if scenario:
        system = site_system(scenario, {})
        controllers = [(config, system.scenario.laws) for config in system.controllers]
    else:
        find_law = law_finder(str(bag), law_files)
        controllers = configs_from_text(recording.parameters_text or "{}", find_law)
    result = verify_site(recording, controllers)
    if result.differences:
        raise TickgridError(f"{bag}: {result.differences[0]} That time is on its own clock.")
    notes = []
    if names := result.with_other_settings:
        notes.append(
            f"Skipped, while their hosts had other costs or links than this file: "
            f"{listing(names)}. Give such a host's file with --scenario."
        )
    if names := result.unchecked:
        notes.append(
            "Skipped, since the bag has no cycle after a checkpoint, or the law keeps Python "
            f"objects, which a checkpoint lacks: {listing(names)}."
        )
    if not result.checked:
        raise InputError(" ".join([f"{bag}: no control cycle can be recomputed.", *notes]))
    print(
        f"Verified: {result.checked:,} control cycles give the recorded outputs. Another "
        f"{result.skipped:,} came between a start or a gap and the next checkpoint.",
        *notes,
        sep="\n",
    )


def _verify(bag: Path, scenario: str | None, law_files: dict[str, Path | None]) -> None:
    from mg_analysis.metrics.audit import verify
    from mg_analysis.results import load_bag
    from mg_analysis.signals.intact import LostTopicError, intact
    from mg_scenario.files.law import read_source

    run = load_bag(bag, scenario)
    try:
        checked, difference = verify(intact(run), str(bag), law_files)
    except LostTopicError as error:
        fix = "Run it again" if run.recording.second_publishers else "Give the whole bag"
        raise InputError(f"{bag}: cannot verify it, since {error}. {fix}.") from None
    if difference:
        problem = f"{bag}: {difference}"
        for role, source in run.recording.law_sources.items():
            if (law := law_files[role]) and source != read_source(law):
                problem += f" {law} is not the recorded source."
        raise TickgridError(problem)
    print(f"Verified: all {checked:,} control cycles give the recorded outputs.")
    if external := run.description.external:
        print(f"Skipped, since their nodes are external: {', '.join(external)}.")


def _play(path: Path, rate: float, start_s: float, *, loop: bool, paused: bool) -> None:
    import os

    select_middleware()
    from mg_analysis.bag.reader import Bag
    from mg_bringup import console
    from mg_bringup.flags import second_shell_hint
    from mg_bringup.replay import Player
    from mg_common.dds.confinement import confine
    from mg_common.dds.domains import claim_domain
    from mg_common.process import INTERRUPTED, Stop

    if not 0 < rate < float("inf"):
        raise InputError(f"--rate is {rate:g}. Give a number above 0; 1 is real time.")
    player = Player(Bag(path))
    if refusal := player.refusal(start_s):
        raise InputError(f"--start is {start_s:g}. {refusal}")
    if player.skipped:
        console.show_message(
            f"Not played, for a bad name or an unknown type: {listing(player.skipped)}."
        )
    profile = confine().path
    domain, lock = claim_domain(player.namespace)  # old set-points must not reach a live plant
    os.environ["ROS_DOMAIN_ID"] = str(domain)
    stop = Stop()
    console.show_message(second_shell_hint(domain, profile))
    console.show_message(
        f"Playing {player.duration_s:.1f} s of {path} at {rate:g} times real time."
    )
    with lock, console.progress_bar(round(player.duration_s, 1), "s") as show:
        player.play(rate, loop, stop, show, start_s=start_s, paused=paused)
    if stop.requested:
        raise typer.Exit(INTERRUPTED)


def command(
    bag: Annotated[Path, typer.Argument(metavar="BAG", help="A run's folder, or its rosbag.")],
    rate: Annotated[float, typer.Option(help="Speed, as a multiple of real time.")] = 1.0,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
    start: Annotated[
        float, typer.Option(metavar="SECONDS", help="Start at this time of the recording.")
    ] = 0.0,
    paused: Annotated[
        bool, typer.Option("--paused", help="Start paused, until the panel or a ROS tool resumes.")
    ] = False,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify", help="Publish nothing. Recompute each controller's recorded outputs."
        ),
    ] = False,
    scenario: BagScenario = None,
    law: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For --verify: your law's own file.")
    ] = None,
    voltage_law: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The same for your voltage law.")
    ] = None,
) -> None:
    """Publish a recorded run on ROS 2 again, or verify its controllers' outputs."""
    if verify:
        from mg_analysis.bag.reader import Bag
        from mg_common.channels import FREQUENCY, VOLTAGE

        audit = _verify_site if Bag(bag).is_of_a_site() else _verify
        audit(bag, scenario, {FREQUENCY: law, VOLTAGE: voltage_law})
    else:
        _play(bag, rate, start, loop=loop, paused=paused)
