# 8 transmitters and 16 receivers: 128 channels over both wheel paths. See t02.yaml for the keys.
version: 1
transmitters:
  count: 8
  pitch_m: 0.30
  along_m: 0.10
receivers:
  count: 16
  pitch_m: 0.15
  along_m: -0.10
antenna_height_m: 0.01
scan_spacing_mm: 60
