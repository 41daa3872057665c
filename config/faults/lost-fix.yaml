# A tunnel: the receiver reports that it has no fix.
version: 1
faults:
  - kind: lost_fix
    at_m: 6   # from the departure
    length_m: 40
