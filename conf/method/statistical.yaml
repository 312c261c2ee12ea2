_target_: trihybrid_torch.experiments.methods.statistical.Statistical
order: 78
in_all: false
