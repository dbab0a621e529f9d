#!/bin/sh
# Runs a command with no interface but loopback, where we can make a network namespace. The DDS
# profile keeps the tests there anyway; this holds even if a change breaks it.
# A /dev/shm of its own lets a test see what a run leaves there, while other tests run beside it.
own='ip link set lo up && mount -t tmpfs tmpfs /dev/shm'
if unshare --net --mount sh -c "$own" 2>/dev/null; then
    exec unshare --net --mount sh -c "$own"' && exec "$@"' sh "$@"
fi
if unshare --net ip link set lo up 2>/dev/null; then
    exec unshare --net sh -c 'ip link set lo up && exec "$@"' sh "$@"
fi
exec "$@"
