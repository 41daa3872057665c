# A LibreVNA as the radar, with two Mini-Circuits switches. For real ones, change link and the serial numbers.
version: 1
array:
  layout: two-by-four
  link: simulated # analyser, for a real one
  analyser:
    model: librevna
    address: usb # or HOST[:PORT]
    start_mhz: 100
    stop_mhz: 2900 # its ports leak into each other above 2940
    points: 201
    bandwidth_hz: 10000 # 50000 over a whole number; wider is quicker and noisier
    cable_ns: 0 # the delay of the cables and switches
    stations: 5 # leave it out to go on until stopped
    switch:
      # An address is usb:SERIAL, or HOST[:PORT]. Two switches in one box share it, and differ in letter.
      transmitters: {address: "usb:11900000001"}
      receivers: {address: "usb:11900000002", letter: A, ports: [1, 2, 3, 4]} # from the left
      settle_ms: 1 # allow 50 for relays
simulation:
  road: plain
