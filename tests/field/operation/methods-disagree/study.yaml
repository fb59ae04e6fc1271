feeder: feeders/13Bus/IEEE13Nodeckt.dss
profiles: paper
controls: hold
pv: {curtail: true, penetration: {share: 1.0, size: 0.5}}
batteries: {efficiency: 0.95, terminal: initial, penetration: {share: 0.5, size: 0.4}}
