#!/bin/sh
# Runs a command with no interface but loopback, where we can make a network namespace. The DDS
# profile keeps the tests there anyway; this holds even if a change breaks it.
if unshare --net ip link set lo up 2>/dev/null; then
    exec unshare --net sh -c 'ip link set lo up && exec "$@"' sh "$@"
fi
exec "$@"
