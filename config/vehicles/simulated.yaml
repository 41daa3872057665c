# Every device in software. `underlane demo` and `underlane run --simulate` start from this file.
version: 1
array:
  layout: t02
  link: simulated
gnss:
  link: simulated
  ahead_m: 1.5
  right_m: -0.4
simulation:
  road: demo
  speed_kmh: 60
