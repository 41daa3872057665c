# Four Ilmsens m:explore modules and a GNSS receiver, with no encoder. For real ones, change both links.
version: 1
array:
  layout: warr # the master transmits; receivers go from the left to Rx1 and Rx2 of each module in turn
  scan_spacing_mm: 60
  link: simulated # ilmsens, for real ones
  ilmsens:
    order: 9 # as the modules were built: see their manual
    clock_ghz: 13.312
    averages: 2 # 519 scans a second, which allows 110 km/h
    cable_ns: 0 # `underlane check` says what to set
    # modules: [SIM-01, SIM-02, SIM-03, SIM-04] # their identity strings, master first
    # library: libilmsens_hal.so # a path, if the system does not find it
encoder:
  link: none # distance is from GNSS
gnss:
  link: simulated # serial, with a port, for a real one
  fix_delay_s: 0 # measure it: these modules have no input for the receiver's pulse
simulation:
  speed_kmh: 80
