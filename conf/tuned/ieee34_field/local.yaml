# The end of a coordinate search on the validation days
set_point_pu: 1.0175
compensation: 0.5
band_pu: 0.01
capacitor_pu: [1.02, 1.05]
