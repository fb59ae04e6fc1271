batteries:
  add:
  - {bus: '737', kva: 51.636, kw: 43.03, kwh: 108.69, name: b0}
  - {bus: '741', kva: 2261.5, kw: 2261.5, kwh: 6947.35, name: b1}
  efficiency: 0.9
  terminal: initial
controls: {max_moves: 2, mode: schedule}
evs:
- {arrive: 9.917, bus: '732', depart: 17.28, discharge_kw: 131.6, kw: 131.6, kwh: 484.4854,
  name: e0}
- {arrive: 7.021, bus: '724', depart: 24, discharge_kw: 0, kw: 80.19, kwh: 272.3092,
  name: e1}
- {arrive: 3.796, bus: '701', depart: 15.17, discharge_kw: 86.66, kw: 86.66, kwh: 984.6852,
  name: e2}
- {arrive: 10.43, bus: '701', depart: 22.63, discharge_kw: 0, kw: 134.6, kwh: 328.424,
  name: e3}
feeder: feeders/37Bus/ieee37.dss
horizon: {hours: 24}
profiles:
  file: p.csv
  units: {export_price: EUR/kWh, price: EUR/kWh}
pv: {}
substation: {export_limit_kw: 2.457, import_limit_kw: 3213.273}
voltage_limits_pu: [0.92, 1.06]
