# @package _global_
# The schedulers of a cascade and PPO, as shares of perfect foresight.
defaults:
  - override /task: hydro

hydra:
  sweeper:
    params:
      agent: milp,rolling,rule,ppo,sb3_ppo
