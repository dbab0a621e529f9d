"""Units with droop on one bus, as a plant in Python: M·dΔf/dt = Σ(P_set − D·Δf) − load."""

import math

import numpy as np

import tickgrid

DROOP_KW_PER_HZ = 160
V_PER_HZ = 75


class OneBus(tickgrid.Plant):
    def __init__(self, load_kw=80.0):
        self.load_kw = load_kw
        self.time_s = 0.0
        self.deviation_hz = 0.0

    def start(self, names):
        return self.readings(np.full(len(names), self.load_kw / len(names)))

    def advance(self, to_s, commands):
        final_hz = (commands.p_kw.sum() - self.load_kw) / (len(commands.p_kw) * DROOP_KW_PER_HZ)
        decay = math.exp(-(to_s - self.time_s) / 0.125)
        self.deviation_hz = final_hz + (self.deviation_hz - final_hz) * decay
        self.time_s = to_s
        return self.readings(commands.p_kw)

    def apply(self, event):
        self.load_kw += event.kw

    def readings(self, setpoint_kw):
        ones = np.ones(len(setpoint_kw))
        return tickgrid.Readings(
            frequency_hz=(50 + self.deviation_hz) * ones,
            p_kw=setpoint_kw - DROOP_KW_PER_HZ * self.deviation_hz,
            dc_voltage_v=(750 + V_PER_HZ * self.deviation_hz) * ones,
        )
