version: 1
faults:
- kind: time_step
  at_m: 6.0
  length_m: 0.0
  channels: []
  bytes: 1000
  frequency_ghz: 0.95
  level: 0.1
  slip: 0.1
  back_s: 2
- kind: serial_corrupt
  at_m: 9.0
  length_m: 5.0
  channels: []
  bytes: 1000
  frequency_ghz: 0.95
  level: 0.1
  slip: 0.1
  back_s: 1
- kind: power_cut
  at_m: 20.0
  length_m: 3.0
  channels: []
  bytes: 1000
  frequency_ghz: 0.95
  level: 0.1
  slip: 0.1
  back_s: 1
- kind: serial_unplug
  at_m: 30.0
  length_m: 10.0
  channels: []
  bytes: 1000
  frequency_ghz: 0.95
  level: 0.1
  slip: 0.1
  back_s: 1
defects:
  noise_factor: 1.0
  jitter_ps: 12.0
  trigger_jitter_us: 0.0
  drift_ps_per_s: 8.0
  gain_drift_pct_per_s: 0.0
  dead_channels: [5]
  swapped_channels:
  - [6, 7]
  corrupt_every: 60
  link_mb_per_s: null
  no_pulse: false
analyser:
  faults:
  - {kind: corrupt, at_sweep: 1, sweeps: 1}
  switch_faults:
  - {kind: stuck, at_move: 2, moves: 1}
  noise_factor: 100.0
  drift_ps_per_sweep: 2.0
  refuses: []
  other_mode: false
  big_endian: false
  left_on: []
  left_calibrated: false
  no_check_byte: false
  old_firmware: false
