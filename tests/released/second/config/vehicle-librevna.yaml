version: 1
array:
  layout:
    version: 1
    transmitters:
      count: null
      pitch_m: null
      centre_m: 0.0
      across_m: [-0.45, -0.05]
      along_m: 0.0
    receivers:
      count: null
      pitch_m: null
      centre_m: 0.0
      across_m: [0.15, 0.25, 0.35, 0.45]
      along_m: 0.0
    nearest_receivers: null
    pairs: []
    antenna_height_m: 0.01
    skid_mm: 0.0
    skid_permittivity: 1.0
    scan_spacing_mm: 1000.0
    polarisation: along
  link: analyser
  analyser:
    model: librevna
    address: usb
    start_mhz: 100.0
    stop_mhz: 2900.0
    points: 201
    averages: 1
    bandwidth_hz: 10000
    power_dbm: null
    cable_ns: 0.0
    switch:
      address: null
      baud: 9600
      commands: []
      reply: null
      settle_ms: 1.0
      transmitters:
        address: usb:11900000001
        letter: a
        ports: []
      receivers:
        address: usb:11900000002
        letter: a
        ports: [1, 2, 3, 4]
    stations: null
  ilmsens: null
  usb_vendor: 4617
  usb_product: 1
  host: 127.0.0.1
  port: null
  plugin: null
  options: {}
  code_order: 9
  samples_per_chip: 2
  chip_rate_ghz: 5.0
  stacks: 8
  trace_samples: null
  scan_spacing_mm: null
  silence_s: 2.0
  top_speed_kmh: 110.0
encoder: {link: serial, port: COM4, baud: 115200, max_wait_s: 60, counts_per_m: 2000.0, counts_down: false, drift_warning_pct: 1.5,
  drift_window_m: 200.0}
gnss: {link: none, port: null, baud: 115200, ahead_m: 0.0, right_m: 0.0, fix_delay_s: 0.0, max_gap_s: 1.2, silence_s: 5.0}
survey: {road: '', start_chainage_m: 0.0, direction: increasing}
recording: {content: traces, segment_mb: 2000.0, reserve_gb: 1.0, max_gb: null}
processing:
  method: wave
  across: auto
  low_ghz: 0.3
  high_ghz: 2.2
  window_ns: 32.0
  max_offset_m: 1.1
  max_layers: 5
  station_m: 0.48
  min_semblance: 0.5
  seeds: []
  moisture:
    default:
      version: 1
      kind: polynomial
      coefficients: [-0.08758, 0.02538, -0.000556, 6.0e-06]
      exponent: 0.5
      porosity: 0.2
      solid_permittivity: 5.0
      water_permittivity: 80.1
      min_permittivity: 4.7
      max_permittivity: 15.0
      residual_pct: 1.5
      dry_density_kg_per_m3: null
      particle_density_kg_per_m3: null
    layers: {}
    subgrade:
      version: 1
      kind: polynomial
      coefficients: [-0.053, 0.0292, -0.00055, 4.3e-06]
      exponent: 0.5
      porosity: 0.2
      solid_permittivity: 5.0
      water_permittivity: 80.1
      min_permittivity: 3.0
      max_permittivity: 40.0
      residual_pct: 1.5
      dry_density_kg_per_m3: null
      particle_density_kg_per_m3: null
  single_channel:
    antenna_ghz: null
    distance_known: true
    plate_sd_pct: 0.5
    permittivity: []
    permittivity_sd_pct: 15.0
    ranges: []
    single_frequency: false
  leg_scans: 8192
  common_midpoint: false
  construction:
    courses: []
    relations: {}
calibration: null
air_shot: ask
restarts: 3
bus: {host: 127.0.0.1, port: 0, control_port: 0, keys: null}
simulation:
  road: road.yaml
  ground: null
  faults: null
  speed_kmh: 60.0
  paced: true
  route: {}
