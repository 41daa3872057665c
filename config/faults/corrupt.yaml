# One bit flipped in each frame.
version: 1
faults:
  - kind: corrupt
    at_m: 6   # from the departure
    length_m: 0.12
