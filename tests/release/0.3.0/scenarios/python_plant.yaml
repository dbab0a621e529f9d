duration_s: 3
microgrids:
  - {name: east, cost: {a: 1, b: 0.01}, p_max_kw: 100, load_kw: 60, timer_hz: 25}
  - {name: west, type: dc, cost: {a: 2, b: 0.01}, p_max_kw: 100, load_kw: 30, timer_hz: 20}
plant: {model: python, file: ../programs/plant.py, parameters: {load_kw: 90}, measurement_hz: 25, timeout_s: 30}
events:
  - {at_s: 0.3, type: load_step, microgrid: west, kw: 20}
control:
  algorithm: dapi
  gains: {gain: 0.3, averaging_per_s: 4}
