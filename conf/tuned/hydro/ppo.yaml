rounds: 70
steps_per_round: 365
rollout_steps: 365
lanes: 32
twins: 4
discount: 1.0
gae_lambda: 0.9
learning_rate: 2.0e-3
epochs: 5
batch_size: 512
initial_std: 0.2
final_std: 0.12
normalise_observations: false
critic: {activation: silu, hidden: [96, 96]}
env_options: {control: pace, shaped: true}
