duration_s: 4
network: cigre_lv
microgrids:
  - {name: farm, bus: R1, cost: {a: 0.8, b: 0.01}, p_max_kw: 85}
  - {name: depot, type: dc, bus: R4, cost: {a: 1.0, b: 0.01}, p_max_kw: 80}
  - {name: school, bus: C3, cost: {a: 0.65, b: 0.014}, p_max_kw: 90}
communication: {topology: line}
control:
  algorithm: asdpd
  steps: {sigma_mu: 0.0012, sigma_z: 0.0003, sigma_g: 0.02, eta: 1, cost_scale: 1}
events:
  - {at_s: 0.5, type: load_step, microgrid: depot, kw: 30}
