# The default simulated road: asphalt on a granular base, with a wet stretch in the base.
# Every key is described in docs/simulation.md.
version: 1
length_m: 60      # the road repeats after this
seed: 1           # another seed wanders differently
bounce_mm: 2      # the most the trailer rises or falls

layers:           # top first; each wander is the most its quantity strays either way along the road
  - name: asphalt
    thickness_mm: 130
    thickness_wander_mm: 20
    permittivity: 5.2
    permittivity_wander: 0.3
    conductivity_s_per_m: 0.002
  - name: base
    thickness_mm: 190
    thickness_wander_mm: 35
    permittivity: 8.0
    permittivity_wander: 0.6
    conductivity_s_per_m: 0.005
    conductivity_wander_s_per_m: 0.001

subgrade:
  permittivity: 15
  permittivity_wander: 1.5
  conductivity_s_per_m: 0.02

wet_patches:
  - layer: 2
    at_m: 22
    length_m: 18
    taper_m: 6
    permittivity_rise: 2.5
    conductivity_rise_s_per_m: 0.005
