"""The tickgrid command, the launch file, the shipped scenarios and the recorder node."""
