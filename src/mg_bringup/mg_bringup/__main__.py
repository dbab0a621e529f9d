"""The `tickgrid` executable."""

import io
import signal
import sys

from mg_common.process import exit_with, speed_up_start


def _run() -> None:
    speed_up_start()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has μ
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from mg_bringup.cli import app

    app(prog_name="tickgrid")


def main() -> None:
    exit_with(_run)


if __name__ == "__main__":
    main()
