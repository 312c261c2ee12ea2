_target_: trihybrid_torch.experiments.methods.brute_force.Random
order: 35
in_all: false
