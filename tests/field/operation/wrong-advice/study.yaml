feeder: feeders/13Bus/IEEE13Nodeckt.dss
horizon: {periods: 1}
line_ratings: false
transformer_ratings: nameplate
