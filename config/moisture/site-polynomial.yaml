# The form of a relation fitted to a site's own samples. These numbers are an example, not a measurement.
version: 1
kind: polynomial
coefficients: [-0.075, 0.0235, -0.0004] # moisture as a fraction by volume; constant term first
min_permittivity: 4.5 # results outside the samples' range are flagged
max_permittivity: 14
residual_pct: 1.0 # scatter of the samples about the curve, which enters moisture_sd_pct
