# For --settings, or under `processing:` in a vehicle file. Give only the keys you want to change.
version: 1
method: wave
across: auto # auto, whole, wheel-paths, pairs or map
max_layers: 4
moisture:
  default: muller # muller, topp, baran, roth, crim, or a file like those in config/moisture/
  layers: # by number, 1 at the top
    2: baran
    3: site-polynomial
  subgrade: topp
