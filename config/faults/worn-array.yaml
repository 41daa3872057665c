# An array that should fail `underlane check`. Defects hold all the time, lifted or not.
version: 1
defects:
  jitter_ps: 12                  # rms, of time zero from scan to scan
  drift_ps_per_s: 8
  dead_channels: [5]             # counted from 0
  swapped_channels: [[6, 7]]
  corrupt_every: 60              # one frame in this many
