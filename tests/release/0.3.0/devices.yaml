title: A short run for the bags
duration_s: 4
microgrids:
  - name: east
    cost: {a: 1, b: 0.01}
    p_max_kw: 100
    load_kw: 60
    timer_hz: 10
    device: {host: 127.0.0.1, port: 1502, unit_id: 1, fallback_kw: 60, ramp_kw_per_s: 30, write_hz: 5, stale_s: 3, timeout_s: 1, reversion_s: 12}
  - name: west
    type: dc
    cost: {a: 2, b: 0.01}
    p_max_kw: 100
    load_kw: 30
    timer_hz: 10
    device: {host: 127.0.0.1, port: 1502, unit_id: 2, registers: sunspec}
plant: {measurement_hz: 5}
