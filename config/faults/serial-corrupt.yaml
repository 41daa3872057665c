# Every sentence from the receiver fails its checksum, which raises an alarm.
version: 1
faults:
  - kind: serial_corrupt
    at_m: 6   # from the departure
    length_m: 40
