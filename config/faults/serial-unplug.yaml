# The GNSS receiver's cable is out.
version: 1
faults:
  - kind: serial_unplug
    at_m: 6   # from the departure
    length_m: 40
