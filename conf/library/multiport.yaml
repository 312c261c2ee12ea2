defaults:
  - parasitic
  - _self_

kind: multiport
path: ???  # a folder with one Touchstone file, and one pattern per port
ports: ???  # for each port: feed, a load, or a list of loads to switch between
antennas: null  # for an export of a whole array: each antenna's ports, counted from 1; null takes them in blocks
fixed_state: null
boresight: null
frequency_ghz: null
incident_power_w: null
unit: null
basis: null
