version: 1
transmitters:
  count: null
  pitch_m: null
  centre_m: 0.0
  across_m: [0.0]
  along_m: 0.0
receivers:
  count: null
  pitch_m: null
  centre_m: 0.0
  across_m: []
  along_m: [-0.25, -0.5, -0.75, -1.0, -1.25, -1.5, -1.75]
nearest_receivers: null
pairs: []
antenna_height_m: 0.02
skid_mm: 0.0
skid_permittivity: 1.0
scan_spacing_mm: 100.0
polarisation: across
