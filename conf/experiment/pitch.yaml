# @package _global_
# Rate against the pitch of the array, in the paper's model and with coupling.
methods: [best_fixed, search]
power_dbm: 10
output_dir: outputs/pitch/${now:%Y-%m-%d_%H-%M-%S_%f}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      array.coupling: none,patterns,ports
      array.spacing_wavelengths: 0.52,0.6,0.7,0.85,1.0,1.5
