# Stray bytes between frames. Nothing is lost.
version: 1
faults:
  - kind: garbage
    at_m: 6   # from the departure
    length_m: 0.3
    bytes: 20000
