# The end of a coordinate search on the validation days
set_point_pu: 1.0025
compensation: 0.65
band_pu: 0.035
capacitor_pu: [1.02, 1.05]
