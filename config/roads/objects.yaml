# Things to find with `underlane image` and `--across map`: a pipe, a void, a mesh, and a widening's joint.
# Every key is described in docs/simulation.md.
version: 1
length_m: 30
station_m: 0.5
seed: 4

layers:
  - name: asphalt
    thickness_mm: 150
    thickness_wander_mm: 8
    permittivity: 5.2
    conductivity_s_per_m: 0.002
    stone_mm: 10
    roughness_mm: 2
  - name: base
    thickness_mm: 220
    thickness_wander_mm: 12
    permittivity: 8.0
    permittivity_wander: 0.3
    conductivity_s_per_m: 0.005
    stone_mm: 14
    roughness_mm: 3

subgrade:
  permittivity: 15
  conductivity_s_per_m: 0.02

pipes:
  - {centre_m: 4, depth_mm: 260, diameter_mm: 50, angle_deg: 80}
voids:
  - {centre_m: 8, lateral_m: -0.25, depth_mm: 200, length_m: 0.4, width_m: 0.3, thickness_mm: 30}
meshes:
  - {centre_m: 14, depth_mm: 90, length_m: 4, spacing_mm: 200}
joints:  # to the right of it the base is thicker and wetter
  - {layer: 2, at_m: 19, length_m: 9, lateral_m: 0.1, thickness_step_mm: 60, permittivity_step: 1.5}

antennas:
  shielding: 0.4
