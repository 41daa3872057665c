version: 1
kind: air-voids
coefficients: [1.636, -0.69]
exponent: 0.5
porosity: 0.2
solid_permittivity: 5.0
water_permittivity: 80.1
min_permittivity: 4.5
max_permittivity: 5.5
residual_pct: 1.5
dry_density_kg_per_m3: null
particle_density_kg_per_m3: null
