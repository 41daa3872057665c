across: map
common_midpoint: false
construction:
  courses:
  - depth_mm: 150.0
    from_m: 100.0
    left_m: null
    material: asphalt
    right_m: null
    to_m: 200.0
  - depth_mm: 370.0
    from_m: 100.0
    left_m: null
    material: crushed rock
    right_m: 1.5
    to_m: 200.0
  - depth_mm: 300.0
    from_m: 100.0
    left_m: 1.5
    material: gravel
    right_m: null
    to_m: 200.0
  - depth_mm: null
    from_m: 100.0
    left_m: null
    material: clay
    right_m: null
    to_m: 200.0
  relations:
    asphalt:
      coefficients:
      - 1.636
      - -0.69
      dry_density_kg_per_m3: null
      exponent: 0.5
      kind: air-voids
      max_permittivity: 5.5
      min_permittivity: 4.5
      particle_density_kg_per_m3: null
      porosity: 0.2
      residual_pct: 1.5
      solid_permittivity: 5.0
      version: 1
      water_permittivity: 80.1
    crushed rock:
      coefficients:
      - -0.04809743712
      - 0.01735517526
      dry_density_kg_per_m3: 2069.5
      exponent: 0.5
      kind: polynomial
      max_permittivity: 11.5
      min_permittivity: 6.1
      particle_density_kg_per_m3: 2700.0
      porosity: 0.2
      residual_pct: 0.522
      solid_permittivity: 5.0
      version: 1
      water_permittivity: 80.1
    gravel:
      coefficients: []
      dry_density_kg_per_m3: null
      exponent: 0.5
      kind: mixing
      max_permittivity: 12.5
      min_permittivity: 4.5
      particle_density_kg_per_m3: null
      porosity: 0.18
      residual_pct: 2.0
      solid_permittivity: 5.5
      version: 1
      water_permittivity: 80.1
high_ghz: 2.2
leg_scans: 4096
low_ghz: 0.3
max_layers: 5
max_offset_m: 1.1
method: wave
min_semblance: 0.5
moisture:
  default:
    coefficients:
    - -0.08758
    - 0.02538
    - -0.000556
    - 6.0e-06
    dry_density_kg_per_m3: null
    exponent: 0.5
    kind: polynomial
    max_permittivity: 15.0
    min_permittivity: 4.7
    particle_density_kg_per_m3: null
    porosity: 0.2
    residual_pct: 1.5
    solid_permittivity: 5.0
    version: 1
    water_permittivity: 80.1
  layers: {}
  subgrade:
    coefficients:
    - -0.053
    - 0.0292
    - -0.00055
    - 4.3e-06
    dry_density_kg_per_m3: 1600.0
    exponent: 0.5
    kind: polynomial
    max_permittivity: 40.0
    min_permittivity: 3.0
    particle_density_kg_per_m3: 2650.0
    porosity: 0.2
    residual_pct: 1.5
    solid_permittivity: 5.0
    version: 1
    water_permittivity: 80.1
seeds: []
single_channel:
  antenna_ghz: null
  distance_known: true
  permittivity: []
  permittivity_sd_pct: 15.0
  plate_sd_pct: 0.5
  ranges: []
  single_frequency: false
station_m: 0.48
window_ns: 32.0
