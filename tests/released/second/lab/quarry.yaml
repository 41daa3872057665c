# Fitted to 4 samples by `underlane lab fit`.
version: 1
kind: polynomial
coefficients: [-0.04809743712, 0.01735517526]
min_permittivity: 6.1
max_permittivity: 11.5
residual_pct: 0.522
dry_density_kg_per_m3: 2069.5
particle_density_kg_per_m3: 2700.0
