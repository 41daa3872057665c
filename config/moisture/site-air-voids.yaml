# The form of an asphalt's air voids against its permittivity. These numbers are an example, not a
# measurement: a mix of aggregate of permittivity 6 with a tenth of binder. The layer gets no moisture.
version: 1
kind: air-voids
coefficients: [1.636, -0.69] # voids as a fraction: the first, plus the second times the root of permittivity
min_permittivity: 4.5
max_permittivity: 5.5
residual_pct: 1.5
