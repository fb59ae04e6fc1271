batteries:
  add:
  - {bus: '670', kva: 3005.5, kw: 3005.5, kwh: 11646.300000000001, name: b0}
  efficiency: 0.9
controls: follow
evs:
- {arrive: 0.2568, bus: '670', depart: 2.433, discharge_kw: 68.67, kw: 68.67, kwh: 149.2902,
  name: e0}
- {arrive: 3.101, bus: '670', depart: 5.779, discharge_kw: 106.9, kw: 106.9, kwh: 257.6504,
  name: e1}
- {arrive: 2.572, bus: '671', depart: 5.1, discharge_kw: 0, kw: 137.1, kwh: 173.2944,
  name: e2}
- {arrive: 2.876, bus: '670', depart: 5.741, discharge_kw: 0, kw: 187.7, kwh: 483.9844,
  name: e3}
feeder: feeders/13Bus/IEEE13Nodeckt.dss
horizon: {hours: 6}
profiles:
  file: p.csv
  units: {export_price: EUR/kWh, price: EUR/kWh}
pv:
  add:
  - {bus: '675', kva: 1038.0, kw: 1038.0, name: p0}
  - {bus: '670', kva: 1593.9, kw: 1449.0, name: p1}
  curtail: true
  reactive: false
substation: {import_limit_kw: 6174.9}
voltage_limits_pu: [0.9539, 1.0672]
