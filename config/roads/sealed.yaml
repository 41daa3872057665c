# A rural road: a sprayed seal on a granular base, with a subbase over part of its length only.
version: 1
length_m: 60
seed: 2
bounce_mm: 4

layers:
  - name: seal            # too thin to give a reflection of its own
    thickness_mm: 15
    permittivity: 4.5
  - name: base
    thickness_mm: 180
    thickness_wander_mm: 30
    permittivity: 6.5
    permittivity_wander: 0.6
    conductivity_s_per_m: 0.004
  - name: subbase
    thickness_mm: 170
    thickness_wander_mm: 25
    permittivity: 10.5
    permittivity_wander: 0.8
    conductivity_s_per_m: 0.008
    at_m: 15              # it starts here
    length_m: 30          # and ends 30 m on
    taper_m: 3

subgrade:
  permittivity: 18
  permittivity_wander: 1.5
  conductivity_s_per_m: 0.03
