scene:
  kind: file
  drops: null
  users: null
  path: scene.npz
library:
  fixed_state: null
  model: auto
  roll_deg: 0.0
  polarisation: auto
  path: library.npz
  boresight: null
  frequency_ghz: null
  unit: null
  incident_power_w: null
  basis: null
  normalise: false
  back_floor_dbi: null
  use_parts: false
  columns:
    theta: null
    elevation: null
    phi: null
    gain: null
    polarisation: null
    state: null
  kind: file
array:
  shape:
  - 3
  - 3
  spacing_wavelengths: 0.5
  positions_wavelengths: null
  slants_deg:
  - 0.0
  tilt_deg: 0.0
  frequency_ghz: 30.0
  coupling: auto
user_array:
  shape:
  - 1
  - 1
streams: 1
power_limit: total
band:
  subcarriers: 1
  width_mhz: 0.0
solver:
  iterations: 5
  tolerance: 1.0e-05
  harmonics: 25
  eta: 2.5066282746310002
noise_dbm:
- -95.0
snr_db: null
weights:
- 1.0
objective: sum_rate
min_rate: null
sensing:
  targets_deg: null
  min_gain_dbi: null
rf_chains: 4
phase_bits: null
network:
  _target_: trihybrid_torch.HybridDecomposition
pilots:
  slots: null
  power_dbm: null
  site_drops: 400
  options: {}
  estimator: bayes
  checkpoint: null
  coherence_symbols: null
precision: double
seed: 0
output_dir: run
methods:
- fixed_wmmse
- best_fixed
- relaxed
- hard
- soft
- learned
- search
method:
  learned:
    module: mine
power_dbm:
- 10.0
energy:
  chain_mw: 240.0
  shifter_mw: 30.0
  switch_mw: 0.0
  fixed_mw: 0.0
  amplifier_efficiency: 1.0
checkpoint: head.ckpt
knowledge: auto
estimation:
  gain_error: 0.0
  angle_error_deg: 0.0
phase_drift_deg: 0.0
subset:
  size: null
  drops: 200
shard:
  index: 0
  count: 1
chunk_drops: 2
memory_gb: 2.0
workers: null
device: cpu
save_solutions: false
