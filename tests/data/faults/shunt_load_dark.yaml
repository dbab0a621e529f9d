title: A feeder whose load is given as a shunt goes dark
duration_s: 20
network:
  buses: [{name: a, kv: 11, load_kw: 100}, {name: b, kv: 11, shunt_kw: 400, shunt_kvar: 150}]
  lines: [{between: [a, b], r_ohm: 0.1, x_ohm: 0.1}]
microgrids:
  - {name: g, bus: a, cost: {a: 20, b: 200}, p_max_kw: 1000}
events:
  - {at_s: 2, type: line_open, between: [a, b]}
