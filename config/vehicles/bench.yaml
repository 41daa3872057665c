# Hardware in the loop: the array is another program, reached over TCP, and GNSS is simulated in the run.
# Start the array first with `underlane simulate array --config bench`. See trailer.yaml for every key.
version: 1
array:
  layout: t02
  link: tcp
  host: 127.0.0.1
  port: 5600
air_shot: auto # a simulated array lifts its own antennas
gnss:
  link: simulated
simulation:
  speed_kmh: 60
