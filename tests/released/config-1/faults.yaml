version: 1
faults:
  - {kind: drop, at_m: 6, length_m: 0.3}
  - {kind: cut, at_m: 12}
  - {kind: corrupt, at_m: 18}
  - {kind: repeat, at_m: 24, length_m: 0.3}
  - {kind: garbage, at_m: 30, bytes: 20000}
  - {kind: overflow, at_m: 36, length_m: 0.6}
  - {kind: dead_channel, at_m: 48, length_m: 6, channels: [5]}
  - {kind: clipping, at_m: 60, length_m: 3, channels: [9, 10]}
  - {kind: interference, at_m: 72, length_m: 3}
  - {kind: serial_garbage, at_m: 75, length_m: 10}
  - {kind: unplug, at_m: 90, length_m: 6}
  - {kind: lost_fix, at_m: 110, length_m: 40}
  - {kind: stall, at_m: 156}
  - {kind: wheel_slip, at_m: 170, length_m: 30, slip: 0.1}
