# A frame that stops short.
version: 1
faults:
  - kind: cut
    at_m: 6   # from the departure
