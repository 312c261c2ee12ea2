# How soft, soft_adam and a head's training turn costs into shares. docs/projection.md has the formulas.
_target_: trihybrid_torch.SoftProjection
temperature: null  # at the first step; null is the class's own default, here 1
final_temperature: null  # at the last; here 15% of the first
