# The encoder's wheel counts too little distance.
version: 1
faults:
  - kind: wheel_slip
    at_m: 6   # from the departure
    length_m: 30
    slip: 0.1   # the share not counted
