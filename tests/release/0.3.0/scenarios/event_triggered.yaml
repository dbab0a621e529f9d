duration_s: 5
microgrids:
  - {name: farm, cost: {a: 0.8, b: 0.01}, p_max_kw: 85, load_kw: 60}
  - {name: depot, type: dc, cost: {a: 1.0, b: 0.01}, p_max_kw: 80, load_kw: 40}
  - {name: school, cost: {a: 0.65, b: 0.014}, p_max_kw: 90, load_kw: 50, sensor_resolution_hz: 0.001}
  - {name: mill, cost: {a: 0.9, b: 0.012}, p_max_kw: 90, load_kw: 30}
communication:
  delay_ms: [10, 60]
  loss: 0.05
  links:
    - {between: [farm, depot], weight: 2}
    - {from: farm, to: school, delay_ms: 40}
control: {algorithm: ../programs/event_triggered.py, record: [triggers]}
events:
  - {at_s: 0.5, type: load_step, microgrid: depot, kw: 20}
