# One transmitter and eight offsets in a line across the lane, for a network analyser.
version: 1
transmitters:
  across_m: [-0.45]
receivers:
  count: 8
  pitch_m: 0.10 # offsets of 0.20 to 0.90 m
  centre_m: 0.10
antenna_height_m: 0.01
scan_spacing_mm: 1000 # from one station to the next
