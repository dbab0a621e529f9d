"""The dq model's records. Values are per unit, as d + jq in a frame at nominal frequency.

Each state x has an `x_before`, from one step earlier, which BDF2 needs. An inductance `l` or a
capacitance `c` is in seconds: X/ω₀ or B/ω₀.
"""

from mg_common.records import Index, Record

IN_OWN_FRAME = ("voltage_integral", "current_integral")  # the inverter's, and not the grid's


class DqUnit(Record):
    """One unit's filter, control loops and coupling inductor in the dq model.

    A unit with no inner loops, such as a machine, is only the EMF `source` behind its coupling.
    """

    # States.
    output: complex  # io, the current into the bus
    output_before: complex
    capacitor: complex  # vo
    capacitor_before: complex
    inductor: complex  # il
    inductor_before: complex
    voltage_integral: complex  # of the voltage loop's PI
    voltage_integral_before: complex
    current_integral: complex  # of the current loop's PI
    current_integral_before: complex

    # Its Thévenin equivalent for one step: vo = source − output_impedance·io.
    admittance: complex  # from `source` to the bus, the coupling included
    output_impedance: complex
    capacitor_impedance: complex  # what a current injected at the capacitor sees
    source: complex
    known_bridge_voltage: complex  # the part of vi, with the inductor's history, that is known
    known_reference: complex  # the part of il* that is known before the solution
    clipped: complex  # what the current limit adds to il*

    # Constants.
    coupling_l: float
    filter_l: float
    filter_r: float
    filter_x: float
    filter_c: float
    filter_b: float
    feedforward: float  # F
    voltage_ki: float
    current_ki: float
    voltage_gain: float  # Kp + Ki·h/1.5: the PI's gain within one step
    current_gain: float
    inductor_admittance: float  # of the filter inductor under the current loop, for one step
    anti_windup_gain: float
    current_limit: float

    metered_kw: float  # its filtered output, on which the power limit acts


class DqBranch(Record):
    """A branch: a series R–L behind its transformer's ratio."""

    current: complex
    current_before: complex
    admittance: complex  # of its companion model. 0 while it is open
    inverse_tap: complex
    inductance: float
    start: Index
    end: Index


class DqBus(Record):
    """A node's capacitance and load. The load is a series R–L plus a slow correcting current."""

    voltage: complex
    voltage_before: complex
    load: complex  # the current in the R–L
    load_before: complex
    load_admittance: complex  # of its companion model
    sized_for: complex  # the power that the R–L draws at 1 pu
    trim: complex  # brings the whole to the load's power
    injection: complex  # the history currents of this step
    load_l: float
    series_rl_share: float  # of the load: what is a real R–L, and needs no trimming
    capacitance: float
    following_pu: complex  # what grid-following sources give here
    settling_steps: int  # until its meter has caught up, after it was re-energised
    loaded: bool
