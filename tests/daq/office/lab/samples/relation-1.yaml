# Fitted to 5 samples by `underlane lab fit`.
version: 1
kind: polynomial
coefficients: [-0.05171514922, 0.01787161851]
min_permittivity: 6.1
max_permittivity: 12.4
residual_pct: 0.389
dry_density_kg_per_m3: 2077.8
particle_density_kg_per_m3: 2698.0
