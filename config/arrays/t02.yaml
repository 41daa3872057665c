# 4 transmitters and 8 receivers: 32 channels over one wheel path, about 1.2 m wide.
# Across is positive to the right and along is positive ahead, both from the array's centre.
version: 1
transmitters:
  count: 4
  pitch_m: 0.30
  along_m: 0.10
receivers:
  count: 8
  pitch_m: 0.15
  along_m: -0.10
antenna_height_m: 0.01 # above the road, skid included
skid_mm: 0 # a wear plate against the antennas
skid_permittivity: 1
scan_spacing_mm: 60
