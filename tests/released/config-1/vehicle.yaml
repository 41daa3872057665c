version: 1
array:
  layout: t02
  link: usb
  usb_vendor: 0x1209
  usb_product: 0x0001
  code_order: 9
  samples_per_chip: 2
  chip_rate_ghz: 5
  stacks: 8
  trace_samples: 320
  silence_s: 2
encoder:
  counts_per_m: 2000
  counts_down: false
  drift_warning_pct: 1.5
  drift_window_m: 200
gnss:
  link: serial
  port: /dev/ttyACM0
  baud: 115200
  ahead_m: 0
  right_m: 0
  fix_delay_s: 0
  max_gap_s: 1.2
survey:
  road: ""
  start_chainage_m: 0
  direction: increasing
recording:
  content: traces
  segment_mb: 2000
  reserve_gb: 1
air_shot: ask
restarts: 3
processing:
  method: wave
  across: auto
  moisture:
    default: muller
bus:
  host: 127.0.0.1
  port: 0
