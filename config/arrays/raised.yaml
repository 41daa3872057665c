# The antennas of t02, carried 0.3 m above the road.
version: 1
transmitters:
  count: 4
  pitch_m: 0.30
  along_m: 0.10
receivers:
  count: 8
  pitch_m: 0.15
  along_m: -0.10
antenna_height_m: 0.30 # at rest; each scan's own is read from the surface's echo
scan_spacing_mm: 60
