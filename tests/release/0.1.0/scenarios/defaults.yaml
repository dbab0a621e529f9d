# Every key of the plant is left to its default, so that a changed default shows.
duration_s: 4
microgrids:
  - {name: farm, cost: {a: 0.8, b: 0.01}, p_max_kw: 85, load_kw: 60}
  - {name: depot, type: dc, cost: {a: 1.0, b: 0.01}, p_max_kw: 80, load_kw: 40}
  - {name: school, cost: {a: 0.65, b: 0.014}, p_max_kw: 90, load_kw: 50}
control:
  steps: {sigma_mu: 0.08, sigma_z: 0.08, sigma_g: 0.08, eta: 0.003}
events:
  - {at_s: 0.5, type: load_step, microgrid: depot, kw: 40}
  - {at_s: 2, type: load_step, bus: all, kw: 90}
