# Two transmitters and four receivers, for an analyser with two small switches: offsets of 0.20 to 0.90 m.
version: 1
transmitters:
  across_m: [-0.45, -0.05]
receivers:
  across_m: [0.15, 0.25, 0.35, 0.45]
antenna_height_m: 0.01
scan_spacing_mm: 1000 # from one station to the next
