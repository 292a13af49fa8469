horizon_minutes: 1
wear_weight: 0.1
