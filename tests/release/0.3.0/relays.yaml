title: A short run for the bags
duration_s: 3
network:
  buses:
    - {name: a, kv: 0.4, load_kw: 40, load_kvar: 10}
    - {name: b, kv: 0.4, load_kw: 30}
  lines:
    - {between: [a, b], r_ohm: 0.01, x_ohm: 0.01, rating_a: 100}
microgrids:
  - {name: east, source: machine, bus: a, cost: {a: 1, b: 0.01}, p_max_kw: 100, q_max_kvar: 60, timer_hz: 25}
  - {name: west, type: dc, source: inverter, bus: b, cost: {a: 2, b: 0.01}, p_max_kw: 100, load_kw: 10, timer_hz: 20, protection: ieee1547_ii}
relays:
  - {name: stage1, watch: frequency_hz, at: b, below: 49.9, for_s: 0.05, shed: {bus: b, share: 0.5}}
plant: {measurement_hz: 25}
events:
  - {at_s: 0.3, type: load_step, bus: a, kw: 40}
