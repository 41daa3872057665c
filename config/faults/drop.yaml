# Frames that never arrive.
version: 1
faults:
  - kind: drop
    at_m: 6   # from the departure
    length_m: 0.3
