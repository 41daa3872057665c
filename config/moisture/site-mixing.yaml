# The form of a mixing model of solids, water and air. These numbers are an example, not a measurement.
version: 1
kind: mixing
exponent: 0.5 # 0.5 is CRIM
porosity: 0.18
solid_permittivity: 5.5
water_permittivity: 80.1
min_permittivity: 4.5
max_permittivity: 12.5
residual_pct: 2.0
