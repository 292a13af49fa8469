steps_per_round: 1440
twins: 4
rounds: 40
lanes: 64
hold_minutes: 5
discount: 0.99
controls:
  safe_start: true
  relay_pu: [0.97, 1.04]
per_key:
  taps: {rollout_steps: 8, discount: 0.9, gae_lambda: 0.8, ordinal: true, initial_std: 0.15, batch_size: 256}
  inverters:
    rollout_steps: 48
    discount: 0.5
    gae_lambda: 0.9
    initial_std: 0.3
    final_std: 0.1
    batch_size: 512
    epochs: 1
    actor:
      hidden: [24, 24]
  batteries:
    rollout_steps: 8
    gae_lambda: 0.9
    learning_rate: 0.004
    initial_std: 0.7
    final_std: 0.3
    clip: 0.3
    batch_size: 256
    epochs: 8
    actor: {activation: silu}
    critic: {activation: silu}
