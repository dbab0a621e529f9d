format: 1
title: Every key of format 1
duration_s: 6
seed: 7
network:
  title: A small feeder
  base_mva: 0.5
  buses:
    - {name: main, kv: 20}
    - {name: north, kv: 0.4, load_kw: 40, load_kvar: 12}
    - {name: south, kv: 0.4, shunt_kvar: -10, shunt_kw: 2}
    - {name: annex, kv: 0.4, load_kw: 20}
  lines:
    - {between: [north, south], r_ohm: 0.02, x_ohm: 0.008, b_us: 30}
  branches:
    - {between: [main, north], r_pu: 0.02, x_pu: 0.08, g_pu: 0.001, b_pu: -0.002, ratio: 1.025, shift_deg: 30}
  switches:
    - [south, annex]
network_load_kw: 70
profile: every_key.csv
record_hz: 50
microgrids:
  - {name: farm, bus: main, cost: {a: 0.8, b: 0.01, c: 1}, p_min_kw: 5, p_max_kw: 120, load_kw: 30, rating_kw: 130,
     coupling_pu: 0.1, voltage_pu: 1.04, droop_kw_per_hz: 150, inertia_kw_s_per_hz: 25, rate_hz: 8000, timer_hz: 40}
  - {name: depot, type: dc, bus: north, cost: {a: 1.0, b: 0.01}, p_min_kw: -20, p_max_kw: 80, load_kw: 20, emf_pu: 1.02,
     dc_voltage_v: 800, capacitance_mf: 300, droop_kw_per_v: 1.5, inverter_v_per_hz: 70}
  - {name: school, type: ac, bus: annex, cost: {a: 0.65, b: 0.014}, p_max_kw: 90, load_kw: 10,
     steps: {sigma_mu: 0.06, sigma_g: 0.06, eta: 0.003, cost_scale: 1}}
communication:
  topology: line
  delay_ms: [10, 60]
  loss: 0.05
  delay_scale: 1.5
  deadline_margin_ms: 80
  links:
    - {between: [farm, school], delay_ms: 100, loss: 0.2}
control:
  algorithm: rtasdpd
  steps: {sigma_mu: 0.08, sigma_g: 0.08, eta: 0.002}
  derivative_filter_ms: 60
  safeguards: {drop_overdue_links: true, anti_windup: true, dc_restoring: false}
plant:
  frequency_hz: 60
  step_ms: 0.5
  measurement_hz: 100
  noise: {frequency_hz: 0.001, dc_voltage_v: 0.05}
graph: {controller_processes: 1, start_timeout_s: 30}
events:
  - {at_s: 0.5, type: load_step, bus: south, kw: 15}
  - {at_s: 1, type: link_down, between: [farm, depot]}
  - {at_s: 1.5, type: generator_off, microgrid: school}
  - {at_s: 2, type: controller_off, microgrid: depot}
  - {at_s: 2.5, type: link_up, between: [farm, depot]}
  - {at_s: 3, type: controller_on, microgrid: depot}
  - {at_s: 3.5, type: generator_on, microgrid: school}
  - {at_s: 4.5, type: generator_off, microgrid: depot}
  - {at_s: 5, type: generator_on, microgrid: depot}
