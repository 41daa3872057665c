# A real array on USB and a GNSS receiver on a serial port. Copy this file and change it for your vehicle.
# Values are the defaults, except for layout and the GNSS port. Paths are taken from this file's folder.
version: 1

array:
  layout: t02 # t02, lane, muller-8x20, or your own file
  link: usb # usb, tcp, plugin or simulated; see also librevna.yaml and ilmsens.yaml
  usb_vendor: 0x1209
  usb_product: 0x0001
  code_order: 9 # 511 chips
  samples_per_chip: 2
  chip_rate_ghz: 5
  stacks: 8 # more is quieter, and lowers the top speed
  # trace_samples: 320 # kept after demodulation: 32 ns
  silence_s: 2 # reopen the array after this long without a word

encoder:
  link: array # it triggers the array; or serial, with a port, for a counter of its own; or none, for GNSS
  counts_per_m: 2000 # summary.json gives the value that GNSS suggests
  counts_down: false
  drift_warning_pct: 1.5
  drift_window_m: 200

gnss:
  link: serial # serial, simulated or none
  port: /dev/ttyACM0
  baud: 115200
  ahead_m: 0 # the GNSS antenna, from the centre of the array
  right_m: 0
  fix_delay_s: 0 # the receiver's least delay; unused when its pulse is wired to the array
  max_gap_s: 1.2

survey:
  road: ""
  start_chainage_m: 0
  direction: increasing

recording:
  content: traces # or compact, 0.4 of the size; or raw, about three times
  segment_mb: 2000
  reserve_gb: 1

air_shot: ask # ask, auto, none, or an earlier drive
# calibration: antennas.npz
restarts: 3

processing:
  method: wave
  across: auto
  moisture:
    default: muller

bus:
  host: 127.0.0.1
  port: 0 # any free port; the run writes it to bus.json
  # keys: keys # needed on any other host
