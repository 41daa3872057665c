# A radio transmitter beside the road.
version: 1
faults:
  - kind: interference
    at_m: 6   # from the departure
    length_m: 1.2
    frequency_ghz: 0.95
    level: 0.1   # of full scale
