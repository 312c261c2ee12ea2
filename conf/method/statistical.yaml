_target_: trihybrid_torch.experiments.methods.slow.Statistical
order: 78
in_all: false
