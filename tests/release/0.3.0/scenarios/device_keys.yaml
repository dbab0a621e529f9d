duration_s: 8
microgrids:
  - name: east
    source: battery
    cost: {a: 0.8, b: 0.01}
    p_max_kw: 100
    peak_kw: 130
    peak_s: 3
    load_kw: 50
    sensor_resolution_hz: 0.01
    device: {host: 127.0.0.1, port: 1502, unit_id: 1, registers: sunspec, fallback_kw: 0, ramp_kw_per_s: 10, write_hz: 1, stale_s: 4, timeout_s: 1, reversion_s: 15}
  - name: west
    cost: {a: 1.0, b: 0.01}
    p_max_kw: 80
    load_kw: 30
    device:
      host: 127.0.0.1
      registers:
        frequency_hz: {address: 0, type: uint16, scale: 0.01, table: input}
        p_kw: {address: 1, type: int32, scale: 0.001, word_order: little}
        q_kvar: {address: 3, type: float32}
        voltage_pu: {address: 5, type: float64}
        heartbeat: {address: 9, type: uint16}
        setpoint_kw: {address: 0x000A, type: int32, scale: 0.001}
        enable: {address: 12, type: uint16}
        reversion_s: {address: 13, type: uint32}
control: {algorithm: dapi, gains: {gain: 0.05, averaging_per_s: 1}}
plant: {measurement_hz: 5}
events:
  - {at_s: 1, type: load_step, microgrid: west, kw: 15}
