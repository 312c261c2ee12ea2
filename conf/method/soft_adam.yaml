_target_: trihybrid_torch.experiments.methods.ours.SoftByAdam
order: 85
in_all: false
