# Two flat layers that never change: the same scan everywhere, but for the noise.
version: 1
length_m: 5
station_m: 5      # so the field is computed once
layers:
  - {name: asphalt, thickness_mm: 150, permittivity: 5.0, conductivity_s_per_m: 0.002}
  - {name: base, thickness_mm: 200, permittivity: 8.5, conductivity_s_per_m: 0.005}
subgrade: {permittivity: 15, conductivity_s_per_m: 0.02}
