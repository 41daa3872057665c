# Noise on the GNSS line. No fix is lost.
version: 1
faults:
  - kind: serial_garbage
    at_m: 6   # from the departure
    length_m: 10
    bytes: 2000
