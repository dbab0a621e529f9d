duration_s: 6
microgrids:
  - {name: farm, cost: {a: 0.8, b: 0.01}, p_max_kw: 85, load_kw: 60}
  - {name: depot, type: dc, cost: {a: 1.0, b: 0.01}, p_max_kw: 80, load_kw: 40}
  - {name: school, cost: {a: 0.65, b: 0.014}, p_max_kw: 90, load_kw: 50, sensor_resolution_hz: 0.001}
  - {name: mill, cost: {a: 0.9, b: 0.012}, p_max_kw: 90, load_kw: 30}
communication: {topology: complete}
control: {algorithm: ../programs/wmsr.py}
events:
  - {at_s: 0.5, type: load_step, microgrid: depot, kw: 20}
  - {at_s: 1, type: false_data, from: farm, bias: 0.01, ramp_per_s: 0.002, for_s: 2}
  - {at_s: 1, type: false_data, from: mill, to: school, field: price, scale: 1.1, replay_s: 0.5}
  - {at_s: 3, type: sensor_fault, microgrid: school, bias_hz: 0.05, for_s: 1}
  - {at_s: 4, type: sensor_fault, microgrid: depot, stuck: true}
