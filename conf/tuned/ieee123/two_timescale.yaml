# Chosen on the validation and training days of the three-phase feeder
lanes: 64
twins: 2
carried_share: 0.5
voltages: zones
tap_voltages: zones
switching_weight: 2.0
sequence_minutes: 30
fast:
  hidden: [64, 64]
  updates_per_step: 0.3
  store_every: 4
  random_steps: 4000
  final_noise: 0.08
  smoothing: 0.3
  reward_unit: 0.01
  reward_knee: 1.0
  error_limit: 0.5
slow:
  largest_move: 2
  normalise_states: true
  discount: 0.8
  updates_per_step: 4
  enumerated_states: 64
  random_steps: 256
  temperature: 0.012
  final_temperature: 0.002
  reward_unit: 0.7
  reward_knee: 3.0
