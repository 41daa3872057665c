# A realistic road under realistic antennas: the layers of demo.yaml, with stones and rough interfaces.
# Every key is described in docs/simulation.md.
version: 1
length_m: 60
station_m: 0.5
seed: 1           # the layers' wander and the antennas
stone_seed: 0     # another gives the same road with other stones
bounce_mm: 2
surface_roughness_mm: 2

layers:
  - name: asphalt
    thickness_mm: 130
    thickness_wander_mm: 20
    permittivity: 5.2
    permittivity_wander: 0.3
    conductivity_s_per_m: 0.002
    stone_mm: 10
    roughness_mm: 2.5
  - name: base
    thickness_mm: 190
    thickness_wander_mm: 35
    permittivity: 8.0
    permittivity_wander: 0.6
    conductivity_s_per_m: 0.005
    conductivity_wander_s_per_m: 0.001
    loss_tangent: 0.01
    stone_mm: 14
    roughness_mm: 4

subgrade:
  permittivity: 15
  permittivity_wander: 1.5
  conductivity_s_per_m: 0.02
  loss_tangent: 0.05

wet_patches:
  - layer: 2
    at_m: 22
    length_m: 18
    taper_m: 6
    permittivity_rise: 2.5
    conductivity_rise_s_per_m: 0.005

antennas:
  shielding: 0.4
  length_mm: 80
  neighbour_pct: 5
  unlike_pct: 5
  cable_echo_pct: 3
  crosstalk_pct: 1
  drift_ps: 10
  drift_pct: 1
  jitter_ps: 3
  air_shot_height_m: 1.5
  misplaced_mm: 1
  roll_deg: 0.1
