# @package _global_
# Precoders that take wrong angles for the truth, and those designed for draws about them. The baselines get both too.
defaults:
  - override /library: beams

methods: [best_fixed, site_fixed, search]
reference: site_fixed
power_dbm: 30
output_dir: outputs/robust/${now:%Y-%m-%d_%H-%M-%S_%f}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      estimation.angle_error_deg: 0,1,2,5,10
      robust.draws: null,32
