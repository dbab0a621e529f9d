"""The `recorder` executable."""

from mg_common.process import run_node


def main() -> None:
    run_node("mg_bringup.recorder.node")


if __name__ == "__main__":
    main()
