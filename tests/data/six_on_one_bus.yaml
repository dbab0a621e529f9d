# The paper's units on one lossless bus, so that the stage totals are exactly the paper's.
duration_s: 42
seed: 1
microgrids:
  - {name: mg1, type: ac, cost: {a: 0.80, b: 0.010}, p_max_kw: 85, load_kw: 60.0, rate_hz: 10000, timer_hz: 50}
  - {name: mg2, type: dc, cost: {a: 1.00, b: 0.010}, p_max_kw: 80, load_kw: 39.4, rate_hz: 12000, timer_hz: 60}
  - {name: mg3, type: ac, cost: {a: 0.65, b: 0.014}, p_max_kw: 90, load_kw: 60.0, rate_hz: 14000, timer_hz: 70}
  - {name: mg4, type: ac, cost: {a: 0.75, b: 0.012}, p_max_kw: 85, load_kw: 60.0, rate_hz: 16000, timer_hz: 80}
  - {name: mg5, type: dc, cost: {a: 0.90, b: 0.010}, p_max_kw: 80, load_kw: 60.0, rate_hz: 18000, timer_hz: 90}
  - {name: mg6, type: ac, cost: {a: 0.85, b: 0.010}, p_max_kw: 80, load_kw: 60.0, rate_hz: 20000, timer_hz: 100}
communication:
  topology: ring
  delay_ms: 20
events:
  - {at_s: 2, type: load_step, microgrid: mg2, kw: 120.89}
  - {at_s: 22, type: load_step, microgrid: mg2, kw: -58.26}
