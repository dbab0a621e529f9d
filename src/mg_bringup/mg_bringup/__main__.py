"""The `tickgrid` executable."""

import os
import signal

from mg_common.process import exit_with


def _run() -> None:
    # The matrices are small, and idle BLAS threads would compete with the nodes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    from mg_bringup.cli import app

    app(prog_name="tickgrid")


def main() -> None:
    exit_with(_run)


if __name__ == "__main__":
    main()
