# @package _global_
# Replacement planning on synthetic fleets: three baselines, PPO and the optimum
defaults:
  - override /task: replacement
hydra:
  sweeper:
    params:
      agent: run_to_failure,oldest_first,risk_ranked,sb3_ppo,optimal
      ++seed: 0,1,2
