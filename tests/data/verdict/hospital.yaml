title: "Hospital: islanding, blackout, black start, reconnection"
duration_s: 330
plant: {frequency_hz: 60}
network:
  base_mva: 1
  buses:
    - {name: utility, kv: 13.8}
    - {name: main, kv: 13.8}
    - {name: plant, kv: 13.8}
    - {name: crit, kv: 0.48, load_kw: 1200, load_kvar: 480}
    - {name: noncrit, kv: 0.48, load_kw: 1000, load_kvar: 400}
    - {name: chiller, kv: 0.48, load_kw: 100, load_kvar: 40}
  lines:
    - {between: [utility, main], r_ohm: 0.1, x_ohm: 0.3, rating_kva: 4000}
    - {between: [main, plant], r_ohm: 0.05, x_ohm: 0.04, rating_a: 300}
  branches:
    - {between: [main, crit], r_pu: 0.004, x_pu: 0.0288, rating_kva: 2000}
    - {between: [main, noncrit], r_pu: 0.004, x_pu: 0.0288, rating_kva: 2000}
    - {between: [main, chiller], r_pu: 0.008, x_pu: 0.0575, rating_kva: 1000}
microgrids:
  - {name: tie, bus: utility, cost: {a: 1, b: 110}, p_min_kw: 0, p_max_kw: 1500, rating_kw: 20000, emf_pu: 1}
  - {name: g1, source: machine, bus: plant, cost: {a: 20, b: 260}, p_min_kw: 300, p_max_kw: 1000, rating_kva: 1250, voltage_pu: 1, field_s: 2.5}
  - {name: g2, source: machine, bus: plant, cost: {a: 20, b: 262}, p_min_kw: 300, p_max_kw: 1000, rating_kva: 1250, voltage_pu: 1, field_s: 2.5}
  - {name: bess, source: battery, bus: plant, cost: {a: 50, b: 200}, p_max_kw: 1000, energy_kwh: 2000, soc: 0.7, voltage_pu: 1, peak_kw: 1200, peak_s: 10}
  - {name: pv, source: pv, bus: main, p_max_kw: 500}
events:
  - {at_s: 10, type: line_open, between: [utility, main]}
  - {at_s: 50, type: line_close, between: [utility, main]}
  - {at_s: 90, type: line_open, between: [utility, main]}
  - {at_s: 120, type: generator_off, microgrid: bess}
  - {at_s: 120, type: generator_off, microgrid: g1}
  - {at_s: 120, type: generator_off, microgrid: g2}
  - {at_s: 122, type: line_open, between: [main, noncrit]}
  - {at_s: 122, type: line_open, between: [main, crit]}
  - {at_s: 160, type: generator_on, microgrid: bess}
  - {at_s: 180, type: generator_on, microgrid: g1}
  - {at_s: 180, type: generator_on, microgrid: g2}
  - {at_s: 220, type: line_close, between: [main, crit]}
  - {at_s: 250, type: line_close, between: [main, noncrit]}
  - {at_s: 290, type: line_close, between: [utility, main]}
requirements: {max_unserved_share: 1, max_deviation_hz: 3, overload_share: 1}
