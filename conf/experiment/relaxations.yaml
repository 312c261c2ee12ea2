# @package _global_
# The ablation of the soft projection: each form from each start, the heads before and after training, and the limits.
defaults:
  - override /library: beams

methods:
  - hard
  - hard_refit
  - softmax_distance
  - softmax_uniform
  - gumbel_distance
  - gumbel_uniform
  - sparsemax_distance
  - sparsemax_uniform
  - straight_distance
  - straight_uniform
  - soft_adam
  - untrained
  - learned
  - search
  - bound
method:
  softmax_distance:
    base: soft
    title: Softmax, distances
    start: distance
    history: true
    projection: {_target_: trihybrid_torch.SoftProjection}
  softmax_uniform:
    base: soft
    title: Softmax, equal shares
    start: uniform
    history: true
    projection: ${method.softmax_distance.projection}
  gumbel_distance:
    base: soft
    title: Gumbel, distances
    start: distance
    history: true
    projection: {_target_: trihybrid_torch.GumbelProjection, seed: "${seed}"}
  gumbel_uniform:
    base: soft
    title: Gumbel, equal shares
    start: uniform
    history: true
    projection: ${method.gumbel_distance.projection}
  sparsemax_distance:
    base: soft
    title: Sparsemax, distances
    start: distance
    history: true
    projection: {_target_: trihybrid_torch.SparsemaxProjection}
  sparsemax_uniform:
    base: soft
    title: Sparsemax, equal shares
    start: uniform
    history: true
    projection: ${method.sparsemax_distance.projection}
  straight_distance:
    base: soft
    title: Straight-through, distances
    start: distance
    history: true
    projection: {_target_: trihybrid_torch.SoftProjection, straight_through: true}
  straight_uniform:
    base: soft
    title: Straight-through, equal shares
    start: uniform
    history: true
    projection: ${method.straight_distance.projection}
  soft_adam:
    history: true
  untrained:
    base: learned
    title: Untrained head
    untrained: true
reference: search
power_dbm: 10
output_dir: outputs/relaxations/${now:%Y-%m-%d_%H-%M-%S_%f}
