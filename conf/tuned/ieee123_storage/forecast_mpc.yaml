# Chosen on the validation days
margin_pu: 0.005
upstream_spread_pu: 0.011
