duration_s: 12
network:
  buses:
    - {name: station, kv: 11, load_kw: 80, load_kvar: 25}
    - {name: hospital, kv: 11, load_kw: 200, load_kvar: 60}
    - {name: village, kv: 11, load_kw: 320, load_kvar: 100}
    - {name: quarry, kv: 0.4, load_kw: 240, load_kvar: 90}
  lines:
    - {between: [station, hospital], r_ohm: 0.6, x_ohm: 0.4, rating_a: 60}
    - {between: [hospital, village], r_ohm: 1.8, x_ohm: 1.2, rating_kva: 700}
  branches:
    - {between: [station, quarry], r_pu: 0.02, x_pu: 0.08, rating_kva: [400, 380]}
microgrids:
  - {name: diesel1, source: machine, bus: station, cost: {a: 120, b: 240}, p_max_kw: 500, q_min_kvar: -150, q_max_kvar: 330}
  - {name: diesel2, source: machine, bus: station, cost: {a: 160, b: 245}, p_max_kw: 400, field_s: 3, exciter_gain: 80}
  - {name: diesel3, source: machine, bus: hospital, cost: {a: 220, b: 250}, p_max_kw: 300}
  - {name: roof, source: pv, bus: village, p_max_kw: 30, protection: ieee1547_iii}
control: {algorithm: dapi, gains: {gain: 20, averaging_per_s: 3}}
plant: {synchro_check: {angle_deg: 1, frequency_hz: 0.2, voltage_pu: 0.1}}
relays:
  - {name: stage1, watch: frequency_hz, at: quarry, below: 49.4, for_s: 0.1, shed: {bus: quarry, share: 0.5}, restore_s: 30}
  - {name: stage2, watch: rocof_hz_per_s, at: village, below: -0.8, for_s: 0, shed: {bus: village, share: 0.25}}
  - {watch: voltage_pu, at: village, below: 0.7, above: 1.2, for_s: 1, trip: diesel3}
  - {name: feeder, watch: loading, at: [station, quarry], above: 0.2, for_s: 8, open: [station, quarry]}
events:
  - {at_s: 1, type: generator_off, microgrid: diesel1}
requirements: {max_deviation_hz: 2, max_unserved_share: 0.4, max_trips: 1, tracking_band_hz: 0.1, tracking_dispatch_share: 0.1,
  tracking_outside_share: 0.1, mean_voltage_band_pu: 0.01, reactive_sharing_band: 0.05, tracking_voltage_band_pu: 0.03, tracking_sharing_band: 0.2}
