# A start for any feeder, chosen on the validation days of the IEEE 8500-node one
_target_: feedergym.agents.voltvar.feeder_ppo.FeederPPO
steps_per_round: 1440
twins: 4
rounds: 32
lanes: 32
hold_minutes: 2
voltage_knee_usd: 0.5
controls:
  safe_start: true
  taps: aims
  relay_pu: [1.01, 1.03]
  smoothing: 0.2
per_key:
  taps: {rollout_steps: 8, discount: 0.7, gae_lambda: 0.8, initial_std: 0.15, final_std: 0.07, batch_size: 128}
  inverters: {rollout_steps: 48, discount: 0.5, gae_lambda: 0.9, initial_std: 0.15, final_std: 0.05, batch_size: 512,
    epochs: 2}
