title: A short run for the bags
duration_s: 4
network:
  buses:
    - {name: a, kv: 0.4, load_kw: 60, load_kvar: 20}
    - {name: b, kv: 0.4, load_kw: 20}
  lines:
    - {between: [a, b], r_ohm: 0.01, x_ohm: 0.03}
microgrids:
  - {name: east, source: inverter, bus: a, cost: {a: 1, b: 0.01}, p_max_kw: 100, timer_hz: 25}
  - {name: west, type: dc, bus: b, cost: {a: 2, b: 0.01}, p_max_kw: 100, load_kw: 10, timer_hz: 20}
control: {voltage: average_voltage}
plant: {measurement_hz: 25}
events:
  - {at_s: 0.3, type: load_step, bus: a, kw: 5, kvar: 10}
