# The array of Muller (2016), Paper II: four pods, each with 2 transmitters and 5 receivers, whose pairs
# make eight overlapping gathers. He gives the counts and the row gap. The pitches and the pairing here are
# our own, for pods 0.6 m wide: measure a real array before using this file with it.
version: 1
transmitters:
  count: 8
  pitch_m: 0.30
  along_m: 0.10
receivers:
  count: 20
  pitch_m: 0.12
  along_m: -0.10
nearest_receivers: 10 # for each transmitter; leave it out to pair each with all
antenna_height_m: 0.01
scan_spacing_mm: 60
