# A driven dipole among 20 switched ones. That is too many states to list: fix some ports, or design a codebook.
defaults:
  - parasitic
  - _self_

kind: dipoles
fixed_state: null
ports: null  # the feed, and then [open,short] 20 times
states: null  # the names of the switches' settings to keep; null is all
frequency_ghz: 30.0  # for loads in pF or nH
