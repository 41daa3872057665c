# Thick layers under antennas of 500 MHz, as for the array in-line.
version: 1
length_m: 20
station_m: 0.5
layers:
  - thickness_mm: 330
    permittivity: 6
  - thickness_mm: 370
    permittivity: 10
subgrade:
  permittivity: 18
antennas:
  centre_ghz: 0.5
