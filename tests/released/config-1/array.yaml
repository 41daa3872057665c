version: 1
transmitters:
  count: 4
  pitch_m: 0.30
  along_m: 0.10
receivers:
  count: 8
  pitch_m: 0.15
  along_m: -0.10
antenna_height_m: 0.01
skid_mm: 0
skid_permittivity: 1
scan_spacing_mm: 60
