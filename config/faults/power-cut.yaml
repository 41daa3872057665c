# The array is off. It comes back with no settings, and its scan numbers, encoder and clock begin again.
version: 1
faults:
  - kind: power_cut
    at_m: 6   # from the departure
    length_m: 1.2
