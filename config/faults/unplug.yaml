# The data cable is out. The array has its own power and goes on counting.
version: 1
faults:
  - kind: unplug
    at_m: 6   # from the departure
    length_m: 1.2
