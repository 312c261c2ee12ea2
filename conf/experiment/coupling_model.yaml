# @package _global_
# What a model without coupling predicts, what its design gives on the coupled array, and what that array allows.
methods: [best_fixed, uncoupled, uncoupled_refit, search]
method:
  uncoupled:
    _target_: trihybrid_torch.experiments.methods.uncoupled.UncoupledSearch
  uncoupled_refit:
    _target_: ${method.uncoupled._target_}
    refit: true
array:
  coupling: physical
power_dbm: 10
output_dir: outputs/coupling_model/${now:%Y-%m-%d_%H-%M-%S_%f}
