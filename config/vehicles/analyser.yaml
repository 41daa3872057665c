# A network analyser as the radar, with an RF switch. For a real one, change link and give both addresses.
version: 1
array:
  layout: warr
  link: simulated # analyser, for a real one
  analyser:
    model: fieldfox # fieldfox, nanovna, litevna or librevna
    # address: a FieldFox's host name or IP address, or a NanoVNA's serial port
    start_mhz: 100
    stop_mhz: 3000
    points: 201
    averages: 1
    cable_ns: 0 # the delay of cables that the analyser's calibration leaves in
    stations: 5 # leave it out to go on until stopped
    switch: # or `switch: hand`, to be prompted for each offset
      # address: HOST:PORT, or a serial port
      commands: [PORT 1, PORT 2, PORT 3, PORT 4, PORT 5, PORT 6, PORT 7, PORT 8] # as your switch spells them
      settle_ms: 50
simulation:
  road: plain
