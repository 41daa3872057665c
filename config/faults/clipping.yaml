# Receivers that overload.
version: 1
faults:
  - kind: clipping
    at_m: 6   # from the departure
    length_m: 3
    channels: [9, 10]
