# The four-inverter benchmark of Bidram, Davoudi and Lewis, with the inverter of Pogaku, Prodanovic
# and Green. The values are those of the Microgrid example in ORNL's GridKit, put in per unit of
# 380 V and each rating: tests/verification/four_inverters.py has them in SI. The ratings, the costs,
# the requirements and the load step are ours. The costs make sharing by droop the cheapest
# dispatch.
title: The four-inverter benchmark under droop alone
duration_s: 4
plant: {model: detailed, impedance_share: 1}
control: {algorithm: droop}
requirements: {settle_band_hz: 2, max_deviation_hz: 2}  # nothing restores the frequency
network:
  buses:
    - {name: b1, kv: 0.38, shunt_kw: 0.01444, load_kw: 33.3230769, load_kvar: 22.2153846}
    - {name: b2, kv: 0.38, shunt_kw: 0.01444}
    - {name: b3, kv: 0.38, shunt_kw: 0.01444, load_kw: 57.76, load_kvar: 28.88}
    - {name: b4, kv: 0.38, shunt_kw: 0.01444}
    - {name: c1, kv: 0.38}
    - {name: c2, kv: 0.38}
    - {name: c3, kv: 0.38}
    - {name: c4, kv: 0.38}
  lines:
    - {between: [b1, b2], r_ohm: 0.23, x_ohm: 0.1}
    - {between: [b2, b3], r_ohm: 0.35, x_ohm: 0.58}
    - {between: [b3, b4], r_ohm: 0.23, x_ohm: 0.1}
    # The resistance of each coupling inductor.
    - {between: [c1, b1], r_ohm: 0.03, x_ohm: 0}
    - {between: [c2, b2], r_ohm: 0.03, x_ohm: 0}
    - {between: [c3, b3], r_ohm: 0.03, x_ohm: 0}
    - {between: [c4, b4], r_ohm: 0.03, x_ohm: 0}
microgrids:
  - &large
    name: dg1
    bus: c1
    source: inverter
    cost: {a: 94}
    p_max_kw: 45
    rating_kva: 45
    start_kw: 0
    emf_pu: 1
    droop_kw_per_hz: 66.8423969
    inertia_kw_s_per_hz: 2.12806103
    voltage_droop_pu: 0.153947368
    coupling_pu: 0.0342659864
    inner:
      filter_x_pu: 0.132168805
      filter_r_pu: 0.0311634349
      filter_b_pu: 0.0504051088
      voltage_kp: 0.320888889
      voltage_ki: 1347.73333
      current_kp: 4.67451524
      current_ki: 6232.68698
      feedforward: 0.75
  - {<<: *large, name: dg2, bus: c2}
  - &small
    name: dg3
    bus: c3
    source: inverter
    cost: {a: 125}
    p_max_kw: 34
    rating_kva: 34
    start_kw: 0
    emf_pu: 1
    droop_kw_per_hz: 50.2654825
    inertia_kw_s_per_hz: 1.60030189
    voltage_droop_pu: 0.134210526
    coupling_pu: 0.0258898564
    inner:
      filter_x_pu: 0.0998608745
      filter_r_pu: 0.0235457064
      filter_b_pu: 0.066712644
      voltage_kp: 0.212352941
      voltage_ki: 1656.35294
      current_kp: 2.47229917
      current_ki: 3767.31302
      feedforward: 0.75
  - {<<: *small, name: dg4, bus: c4}
events:
  - {at_s: 1, type: load_step, bus: b1, kw: 3, kvar: 2}
