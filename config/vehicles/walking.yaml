# A LibreVNA on a cart that never stops, with a counter on its wheel. See librevna.yaml for the analyser's keys.
version: 1
array:
  layout: two-by-four
  scan_spacing_mm: 500 # more than the cart moves in one gather
  link: simulated # analyser, for a real one
  analyser:
    model: librevna
    address: usb
    stop_mhz: 2900
    points: 101
    bandwidth_hz: 10000
    switch:
      transmitters: {address: "usb:11900000001"}
      receivers: {address: "usb:11900000002"}
      settle_ms: 1
encoder:
  link: simulated # serial, with a port, for a real one; or none, to take distance from GNSS
  counts_per_m: 2000
simulation:
  speed_kmh: 4
