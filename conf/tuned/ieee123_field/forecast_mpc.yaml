# Chosen on the validation days and 16 training days
margin_pu: 0.005
upstream_spread_pu: 0.015
