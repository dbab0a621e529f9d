# Wood and Wollenberg's three-unit example, stepped from 700 to 850 MW.
duration_s: 30
microgrids:
  - {name: unit1, cost: {a: 0.003124, b: 7.92}, p_min_kw: 150000, p_max_kw: 600000, load_kw: 300000}
  - {name: unit2, cost: {a: 0.00388, b: 7.85}, p_min_kw: 100000, p_max_kw: 400000, load_kw: 250000}
  - {name: unit3, cost: {a: 0.00964, b: 7.97}, p_min_kw: 50000, p_max_kw: 200000, load_kw: 150000}
events:
  - {at_s: 1, type: load_step, microgrid: unit3, kw: 150000}
