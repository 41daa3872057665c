# The array falls silent until the host opens it again.
version: 1
faults:
  - kind: stall
    at_m: 6   # from the departure
    length_m: 0.6
