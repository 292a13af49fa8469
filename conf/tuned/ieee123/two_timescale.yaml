# Chosen on the validation and training days of the three-phase feeder
rounds: 64
lanes: 64
twins: 2
carried_share: 0.5
voltages: zones
tap_voltages: zones
switching_weight: 5.0
sequence_minutes: 30
fast:
  hidden: [64, 64]
  curvature_terms: 8
  updates_per_step: 0.3
  store_every: 4
  random_steps: 4000
  final_noise: 0.08
  smoothing: 0.3
  reward_unit: 0.01
  reward_knee: 3.0
  error_limit: 1.0
slow:
  largest_move: 2
  normalise_states: true
  discount: 0.85
  updates_per_step: 4
  enumerated_states: 64
  random_steps: 256
  temperature: 0.008
  final_temperature: 0.0015
  reward_unit: 0.7
  reward_knee: 5.0
