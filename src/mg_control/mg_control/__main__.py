"""The `controller` executable."""

from mg_common.process import run_node


def main() -> None:
    run_node("mg_control.node.controller")


if __name__ == "__main__":
    main()
