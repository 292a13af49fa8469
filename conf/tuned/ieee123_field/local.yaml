# From a coordinate search on the validation days; training days settled a tie
set_point_pu: 1.0
compensation: 0.65
band_pu: 0.03
capacitor_pu: [1.02, 1.05]
