title: A short run for the bags
duration_s: 2.5
microgrids:
  - {name: east, cost: {a: 1, b: 0.01}, p_max_kw: 100, load_kw: 60, timer_hz: 25}
  - {name: west, type: dc, cost: {a: 2, b: 0.01}, p_max_kw: 100, load_kw: 30, timer_hz: 20}
communication: {delay_ms: [10, 40], deadline_margin_ms: 100}
plant: {measurement_hz: 25}
events:
  - {at_s: 0.3, type: load_step, microgrid: west, kw: 20}
