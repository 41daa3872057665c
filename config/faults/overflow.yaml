# The array's own queue is full, so it drops scans and says so.
version: 1
faults:
  - kind: overflow
    at_m: 6   # from the departure
    length_m: 0.6
