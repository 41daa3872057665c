version: 1
length_m: 12
station_m: 0.5
seed: 3
layers:
  - name: asphalt
    thickness_mm: 140
    thickness_wander_mm: 5
    permittivity: 5.2
    conductivity_s_per_m: 0.002
    dip_deg: 0.8
  - name: base
    thickness_mm: 200
    thickness_wander_mm: 8
    permittivity: 8.0
    permittivity_per_m: -0.3
    conductivity_s_per_m: 0.005
    dip_deg: 1.5
subgrade:
  permittivity: 16
  conductivity_s_per_m: 0.02
wet_patches:
  - {layer: 2, at_m: 1, length_m: 10, taper_m: 4, permittivity_rise: 1.5, lateral_m: -0.75, width_m: 1.0}
