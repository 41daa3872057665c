# A network analyser that `underlane check` should fail: noisy, drifting, and with a bad connection.
version: 1
analyser:
  noise_factor: 100
  drift_ps_per_sweep: 2
  faults:
    - {kind: corrupt, at_sweep: 1} # silence, unplug, cut, corrupt, garbage, drop, overload or restart
  switch_faults: # of a Mini-Circuits switch
    - {kind: stuck, at_move: 2} # stuck, silence or unplug
