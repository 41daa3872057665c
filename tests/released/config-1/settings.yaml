version: 1
method: wave
across: auto
max_layers: 4
moisture:
  default: muller
  layers:
    2: baran
    3: site-polynomial
  subgrade: topp
