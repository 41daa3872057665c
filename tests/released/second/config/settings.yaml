version: 1
across: map
leg_scans: 4096
common_midpoint: false
construction: construction.csv
moisture:
  subgrade: {relation: topp, dry_density_kg_per_m3: 1600, particle_density_kg_per_m3: 2650}
