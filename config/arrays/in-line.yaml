# One transmitter that tows seven receivers, as in a WARR machine with antennas near 500 MHz.
version: 1
transmitters:
  across_m: [0.0]
receivers:
  along_m: [-0.25, -0.50, -0.75, -1.00, -1.25, -1.50, -1.75] # behind the transmitter
polarisation: across # so that the antennas are broadside to each other
antenna_height_m: 0.02
scan_spacing_mm: 100
