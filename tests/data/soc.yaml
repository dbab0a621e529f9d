duration_s: 120
plant: {measurement_hz: 50}
microgrids:
  - {name: b1, source: battery, p_max_kw: 100, energy_kwh: 5, soc: 0.9, efficiency: 1, load_kw: 60}
  - {name: b2, source: battery, p_max_kw: 100, energy_kwh: 5, soc: 0.7, efficiency: 1}
  - {name: b3, source: battery, p_max_kw: 100, energy_kwh: 5, soc: 0.6, efficiency: 1}
communication: {topology: complete}
control: {objective: soc_balance}
requirements: {min_endurance_s: off}  # the batteries are small, so that the run is short
