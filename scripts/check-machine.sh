#!/bin/sh
# Says what is missing before pip spends minutes finding out. Usage: check-machine.sh PYTHON
python=$1

refuse() {
    echo "error: $*" >&2
    exit 2
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    refuse "ROS 2's wheels exist only for x86-64 Linux, and this is $(uname -sm)." \
        "Use such a machine, a virtual one, or WSL 2."
"$python" -c 'import sys; sys.exit(sys.implementation.name != "cpython" or not (3, 10) <= sys.version_info[:2] <= (3, 14))' 2>/dev/null ||
    refuse "Tickgrid needs CPython 3.10 to 3.14, which '$python' is not." \
        "Install one and name it, as in: make run PYTHON=python3.12"
"$python" -c 'import ensurepip, venv' 2>/dev/null ||
    refuse "'$python' cannot make a virtual environment. Try: sudo apt install python3-venv"
"$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
    refuse "'$python' has no C headers, which the ROS messages need. Try: sudo apt install python3-dev"
command -v "${CXX:-c++}" >/dev/null ||
    refuse "The ROS messages need a C++ compiler. Try: sudo apt install build-essential"
