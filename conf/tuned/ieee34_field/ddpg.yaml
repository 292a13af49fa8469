# The inverters of two_timescale, under the relays of local
defaults:
  - /tuned/ieee34_field/local@relays
  - _self_
taps: deadband
lanes: 64
voltages: own
fast:
  hidden: [64, 64]
  actor_hidden: [32]
  curvature_terms: 24
  critic_learning_rate: 3.0e-3
  updates_per_step: 0.25
  store_every: 4
  random_steps: 1000
  noise: 0.15
  final_noise: 0.07
  smoothing: 0.3
  backlash: 0.05
  reward_unit: 0.02
  reward_knee: 8.0
  error_limit: 1.0
