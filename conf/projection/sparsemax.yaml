defaults:
  - softmax
  - _self_

_target_: trihybrid_torch.SparsemaxProjection
