"""Conversions between units. Instants are whole nanoseconds, so that they compare exactly."""

NS_PER_S = 1_000_000_000
NS_PER_MS = 1_000_000
NEVER_NS = 2**62  # later than any run ends
KW_PER_MW = 1000.0
MAX_KW = 1e9  # the largest power that a scenario or a command may give
KJ_PER_MF_V2 = 1e-6  # a capacitance in mF, times volts squared, as an energy in kW·s
BYTES_PER_MB = 1_000_000
S_PER_HOUR = 3600.0


def to_ns(seconds: float) -> int:
    return round(seconds * NS_PER_S)
