# @package _global_
# What needs a switch: one pattern, a fixed mixture, states for each placement of the users, and for each channel.
# On the paper's scene and 3GPP's street canyon, each without coupling and as a physical array.
defaults:
  - override /library: beams

methods: [fixed_wmmse, best_fixed, site_fixed, statistical, search]
reference: site_fixed
power_dbm: 10
output_dir: outputs/switching/${now:%Y-%m-%d_%H-%M-%S_%f}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      scene: paper,umi
      array.coupling: none,patterns
