title: A short run for the bags
duration_s: 3
microgrids:
  - {name: east, cost: {a: 1, b: 0.01}, p_max_kw: 100, load_kw: 60, timer_hz: 25}
  - {name: west, type: dc, cost: {a: 2, b: 0.01}, p_max_kw: 100, load_kw: 30, timer_hz: 20}
control: {algorithm: programs/event_triggered.py, record: [triggers]}
plant: {measurement_hz: 25}
events:
  - {at_s: 0.3, type: false_data, from: east, field: price, bias: 0.005, for_s: 1}
  - {at_s: 1.5, type: sensor_fault, microgrid: west, bias_hz: 0.02, for_s: 0.4}
