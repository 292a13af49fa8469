# The relays of ieee123_field, and the best timetable tried on the validation days
set_point_pu: 1.0
compensation: 0.65
band_pu: 0.03
capacitor_pu: [1.02, 1.05]
charge_hours: [2, 3, 11, 12, 13]
discharge_hours: [6, 7, 18, 19, 20]
