# @package _global_
# The net rate of moving users against how long the states are held: often renewed they cost time, and seldom they age.
defaults:
  - override /library: beams

methods: [best_fixed, site_fixed, statistical, search]
reference: site_fixed
power_dbm: 10
time:
  speed_kmh: 3
  hold_ms: 1
  switch_us: 10
output_dir: outputs/mobility/${now:%Y-%m-%d_%H-%M-%S_%f}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      time.hold_ms: 0.03,0.1,0.3,1,3,10,30
      time.speed_kmh: 3,30,120
