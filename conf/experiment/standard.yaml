# @package _global_
# What reconfiguring gives on 3GPP's urban channels: a coupled panel of slanted pairs over a band, with the standard's
# sector element, the parasitic stand-in and ideal beams. The sector element has one state, so its methods agree.
defaults:
  - override /scene: umi

methods: [best_fixed, search]
scene:
  drops: 100
  users: 4
array:
  shape: [4, 4]
  spacing_wavelengths: 0.6
  slants_deg: [45, -45]
  tilt_deg: 6.0
  coupling: patterns
band:
  subcarriers: 8
  width_mhz: 100
rf_chains: 8
power_dbm: 30
noise_figure_db: 9
output_dir: outputs/standard/${now:%Y-%m-%d_%H-%M-%S_%f}
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      library: sector,parasitic,beams
      scene: umi,uma
