duration_s: 5
network:
  buses:
    - {name: near, kv: 0.4}
    - {name: load, kv: 0.4, load_kw: 90, load_kvar: 40}
    - {name: far, kv: 0.4, load_kw: 20}
  lines:
    - {between: [near, load], r_ohm: 0.01, x_ohm: 0.02}
    - {between: [far, load], r_ohm: 0.04, x_ohm: 0.08}
microgrids:
  - {name: one, source: inverter, bus: near, cost: {a: 1, b: 0.01}, p_max_kw: 100, max_voltage_offset_pu: 0.1}
  - {name: two, source: inverter, bus: far, cost: {a: 1.2, b: 0.01}, p_max_kw: 100}
  - {name: roof, source: pv, bus: load, p_max_kw: 20, offset_at_rating_pu: 0.2}
events:
  - {at_s: 1, type: load_step, bus: load, kw: 10, kvar: 15}
control:
  algorithm: dapi
  gains: {gain: 0.3, averaging_per_s: 4}
  voltage: {algorithm: average_voltage, gains: {beta: 1, integral: 0.5, sharing: 0.2, proportional: 0.01}}
