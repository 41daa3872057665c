# Channels that give only noise. They are counted from 0.
version: 1
faults:
  - kind: dead_channel
    at_m: 6   # from the departure
    length_m: 3
    channels: [5]
