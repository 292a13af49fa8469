# Chosen on the validation and training days
lanes: 64
twins: 2
carried_share: 0.7
voltages: own
tap_voltages: zones
switching_weight: 1.8
sequence_minutes: 30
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
slow:
  largest_move: 3
  normalise_states: true
  discount: 0.8
  updates_per_step: 4
  enumerated_states: 48
  random_steps: 128
  temperature: 0.006
  final_temperature: 0.002
  reward_unit: 1.0
  reward_knee: 8.0
