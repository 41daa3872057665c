version: 1
length_m: 30.0
station_m: 0.5
seed: 4
bounce_mm: 0.0
layers:
- {name: asphalt, permittivity: 5.2, permittivity_wander: 0.0, permittivity_per_m: 0.0, conductivity_s_per_m: 0.002,
  conductivity_wander_s_per_m: 0.0, loss_tangent: 0.0, stone_mm: 10.0, stone_contrast_pct: 15.0, thickness_mm: 150.0,
  thickness_wander_mm: 8.0, dip_deg: 0.0, dip_wander_deg: 0.0, gradient: 0.0, roughness_mm: 2.0, at_m: 0.0, length_m: null,
  taper_m: 1.0}
- {name: base, permittivity: 8.0, permittivity_wander: 0.3, permittivity_per_m: 0.0, conductivity_s_per_m: 0.005,
  conductivity_wander_s_per_m: 0.0, loss_tangent: 0.0, stone_mm: 14.0, stone_contrast_pct: 15.0, thickness_mm: 220.0,
  thickness_wander_mm: 12.0, dip_deg: 0.0, dip_wander_deg: 0.0, gradient: 0.2, roughness_mm: 3.0, at_m: 0.0, length_m: null,
  taper_m: 1.0}
subgrade: {name: '', permittivity: 15.0, permittivity_wander: 0.0, permittivity_per_m: 0.0, conductivity_s_per_m: 0.02,
  conductivity_wander_s_per_m: 0.0, loss_tangent: 0.1, stone_mm: 0.0, stone_contrast_pct: 15.0}
wet_patches:
- {layer: 2, at_m: 1.0, length_m: 8.0, taper_m: 3.0, permittivity_rise: 2.0, conductivity_rise_s_per_m: 0.005, gradient_rise: 0.1,
  lateral_m: 0.0, width_m: null}
joints:
- {layer: 2, at_m: 19.0, length_m: 9.0, taper_m: 1.0, lateral_m: 0.1, thickness_step_mm: 60.0, permittivity_step: 1.5}
pipes:
- {centre_m: 4.0, lateral_m: 0.0, depth_mm: 260.0, diameter_mm: 50.0, length_m: 4.0, angle_deg: 80.0}
voids:
- {centre_m: 8.0, lateral_m: -0.25, depth_mm: 200.0, length_m: 0.4, width_m: 0.3, thickness_mm: 30.0, permittivity: 1.0}
meshes:
- {centre_m: 14.0, lateral_m: 0.0, depth_mm: 90.0, length_m: 4.0, width_m: 3.6, spacing_mm: 200.0, diameter_mm: 8.0}
stone_seed: 2
surface_roughness_mm: 0.5
water_mm: 0.3
water_wander_mm: 0.1
antennas: {centre_ghz: 0.9, shielding: 0.4, length_mm: 80.0, neighbour_pct: 5.0, unlike_pct: 5.0, cable_echo_pct: 3.0,
  crosstalk_pct: 1.0, drift_ps: 10.0, drift_pct: 1.0, jitter_ps: 3.0, air_shot_height_m: 1.5, misplaced_mm: 1.0,
  roll_deg: 0.1}
