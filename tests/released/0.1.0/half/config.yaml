scene:
  drops: null
  users: null
  kind: file
  path: scene.npz
library:
  kind: file
  path: library.npz
  fixed_state: null
  boresight: null
  frequency_ghz: null
  unit: null
  normalise: false
  back_floor_dbi: null
  use_parts: false
array:
  shape:
  - 3
  - 3
  spacing_wavelengths: 0.5
  frequency_ghz: 30.0
solver:
  iterations: 5
  tolerance: 1.0e-05
  harmonics: 25
  eta: 2.5066282746310002
noise_dbm:
- -95.0
weights:
- 1.0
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
method: {}
power_dbm:
- 10.0
rf_chains: 4
phase_bits: null
checkpoint: head.ckpt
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
device: cpu
save_solutions: false
