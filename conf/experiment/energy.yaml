# @package _global_
# Rate against consumed power: reconfigurable and conventional arrays of several sizes, under each network.
methods: search
power_dbm: 20
array:
  coupling: patterns
scene:
  drops: 50
output_dir: outputs/energy/${now:%Y-%m-%d_%H-%M-%S_%f}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      library: beams,parasitic,sector
      network: subarrays,full,digital
      array.shape: '[2,2],[3,3],[4,4],[6,6]'
