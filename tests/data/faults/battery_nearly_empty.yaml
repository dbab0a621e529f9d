title: A diesel trips, and the run ends with 14 s of battery left
duration_s: 60
microgrids:
  - {name: g1, source: machine, cost: {a: 10, b: 230, c: 33}, p_min_kw: 300, p_max_kw: 1000, rating_kva: 1250, load_kw: 1253}
  - {name: g2, source: machine, cost: {a: 10, b: 232, c: 33}, p_min_kw: 300, p_max_kw: 1000, rating_kva: 1250}
  - {name: bess, source: battery, cost: {a: 10, b: 225}, p_max_kw: 1000, energy_kwh: 2000, soc: 0.01, coupling_pu: 0.15}
events:
  - {at_s: 5, type: generator_off, microgrid: g1}
requirements: {max_deviation_hz: 2.5}
