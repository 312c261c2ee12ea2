_target_: trihybrid_torch.experiments.methods.brute_force.Exhaustive
order: 105
in_all: false
