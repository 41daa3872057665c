# After a cold start the receiver learns the leap seconds, and steps its time back. No position is lost.
version: 1
faults:
  - kind: time_step
    at_m: 6   # from the departure
    back_s: 2
