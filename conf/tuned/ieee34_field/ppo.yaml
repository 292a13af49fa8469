_target_: feedergym.agents.voltvar.feeder_ppo.FeederPPO
steps_per_round: 1440
twins: 4
rounds: 56
lanes: 96
hold_minutes: 3
voltage_knee_usd: 0.1
controls:
  safe_start: true
  taps: aims
  relay_pu: [0.99, 1.045]
  smoothing: 0.4
per_key:
  taps: {rollout_steps: 8, discount: 0.8, gae_lambda: 0.8, initial_std: 0.2, final_std: 0.07, batch_size: 256}
  inverters: {rollout_steps: 40, discount: 0.5, gae_lambda: 0.9, learning_rate: 0.002, initial_std: 0.25,
    final_std: 0.08, epochs: 2}
