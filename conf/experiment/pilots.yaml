# @package _global_
# The rate that is left after the pilots, against how many are sent.
methods: [best_fixed, search]
power_dbm: 10
pilots:
  coherence_symbols: 200
output_dir: outputs/pilots/${now:%Y-%m-%d_%H-%M-%S_%f}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      pilots.slots: 1,2,3,4,6,8,12,16,24
      library: beams,parasitic
