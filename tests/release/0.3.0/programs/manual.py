"""The example on this release's page about the Python API."""

import tickgrid

run = tickgrid.simulate("paper", {"control.gains": "auto", "communication.delay_ms": [50, 150]})
print(run.names, run.frequency_hz.min(axis=0))
print(tickgrid.summarize(run)["stages"][1]["settling_s"])
print(tickgrid.summarize(run)["verdict"]["holds"])
