# Frames sent twice. Nothing is lost.
version: 1
faults:
  - kind: repeat
    at_m: 6   # from the departure
    length_m: 0.3
