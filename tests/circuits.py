"""Small OpenDSS circuits of our own, one for each kind of element, and OpenDSS's word on them."""

from mpopf.readers.opendss.library import opendssdirect

HEAD = """
New Circuit.small bus1=s basekv=12.47 pu=1.02 mvasc3=200 mvasc1=180
New Linecode.even nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=9 c0=4 units=km
New Line.trunk bus1=s bus2=a linecode=even length=2 units=mi
New Load.base bus1=a kv=12.47 kw=900 kvar=300
"""
TAIL = "\nSet voltagebases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\nSolve\n"
STORAGE = "New Storage.store bus1=a kv=12.47 kwrated=200 kva=220 kwhrated=800 %stored=50\n"
STEP_DOWN = (
    "New Transformer.t phases=3 buses=[a b] kvs=[12.47 0.48] kvas=[500 500] xhl=5 %rs=[0.6 0.6] "
    "%noloadloss=0.2 %imag=0.8 taps=[1 1.025] "
)
UNEVEN = "New Load.x bus1=b.1.2 phases=1 conn=delta kv=0.48 kw=120 kvar=40\n"
BALANCED = {
    "capacitor": "New Capacitor.c bus1=a kv=12.47 kvar=450 conn=delta",
    "transformer": STEP_DOWN + "conns=[delta wye]\nNew Load.x bus1=b kv=0.48 kw=300 kvar=90",
    "open and disabled": """
        New Line.b bus1=b bus2=a linecode=even length=900 units=ft
        New Line.tie bus1=b bus2=s linecode=even length=1 units=km
        New Line.spare bus1=b bus2=s linecode=even length=1 units=km enabled=no
        New Load.x bus1=b kv=12.47 kw=300 pf=0.9 conn=delta
        New Load.gone bus1=b kv=12.47 kw=3000 enabled=no
        Open Line.tie 2
        Set loadmult=0.8""",
    "pv and generator": """
        New PVSystem.roof bus1=a kv=12.47 pmpp=400 kva=450 irradiance=0.7 pf=0.95
        New Generator.g bus1=a kv=12.47 kw=150 kvar=30""",
    "second source": """
        New Vsource.other bus1=far basekv=4.16 pu=0.99 mvasc3=50 mvasc1=45
        New Line.other bus1=far bus2=end linecode=even length=1 units=km
        New Load.other bus1=end kv=4.16 kw=200 kvar=50""",
}
UNBALANCED = {
    "laterals": """
        New Line.two phases=2 bus1=a.3.1 bus2=b.3.1
        ~ rmatrix=[0.8|0.2 0.8] xmatrix=[0.9|0.4 0.9] length=2
        New Line.one phases=1 bus1=b.3 bus2=c.3 rmatrix=[1.3] xmatrix=[1.3] length=1
        New Load.x bus1=c.3 phases=1 kv=7.2 kw=150 kvar=60
        New Load.y bus1=b.1 phases=1 kv=7.2 kw=90 kvar=20
        New Capacitor.c bus1=c.3 phases=1 kv=7.2 kvar=50""",
    "geometry": """
        New Wiredata.w rac=0.3 runits=mi gmrac=0.024 gmrunits=ft diam=0.72 radunits=in
        New Linegeometry.g nconds=4 nphases=3 units=ft
        ~ cond=1 wire=w x=-4 h=28 cond=2 wire=w x=-1.5 h=28
        ~ cond=3 wire=w x=3 h=28 cond=4 wire=w x=0 h=24 reduce=yes
        New Line.g bus1=a bus2=b geometry=g length=6000 units=ft
        New Load.x bus1=b kv=12.47 kw=1200 kvar=400""",
    "load models": """
        New Load.z bus1=a.1 phases=1 kv=7.2 kw=200 kvar=90 model=2
        New Load.i bus1=a.2.3 phases=1 conn=delta kv=12.47 kw=300 kvar=90 model=5
        New Load.cvr bus1=a.2 phases=1 kv=7.2 kw=100 kvar=40 model=4 cvrwatts=0.8 cvrvars=3
        New Load.zip bus1=a.3 phases=1 kv=7.2 kw=150 kvar=50 model=8
        ~ zipv=[0.3 0.3 0.4 0.5 0.2 0.3 0.5]
        New Load.low bus1=a.1 phases=1 kv=8 kw=100 kvar=30
        New Load.high bus1=a.2 phases=1 kv=6.5 kw=100 kvar=30""",
    "regulator bank": "".join(
        f"""
        New Transformer.r{k} phases=1 buses=[a.{k} b.{k}] kvs=[7.2 7.2] kvas=[900 900]
        ~ xhl=0.1 %loadloss=0.01
        New Regcontrol.r{k} transformer=r{k} winding=2 vreg={121 + k} band=1 ptratio=60"""
        for k in (1, 2, 3)
    )
    + "\nNew Load.x bus1=b.2 phases=1 kv=7.2 kw=300 kvar=100",
    "delta-wye": STEP_DOWN
    + "conns=[delta wye]\n"
    + UNEVEN
    + "New Load.y bus1=b.3 phases=1 kv=0.277 kw=50",
    "wye-delta": STEP_DOWN + "conns=[wye delta]\n" + UNEVEN,
    "delta-delta": STEP_DOWN + "conns=[delta delta]\n" + UNEVEN,
    "centre tap": """
        New Transformer.t phases=1 windings=3 buses=[a.2 b.1.0 b.0.2]
        ~ kvs=[7.2 0.12 0.12] kvas=[25 25 25]
        ~ %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %noloadloss=0.2 %imag=0.5
        New Line.drop phases=2 bus1=b.1.2 bus2=c.1.2
        ~ rmatrix=[0.02|0.005 0.02] xmatrix=[0.008|0.006 0.008]
        New Load.x bus1=c.1 phases=1 kv=0.12 kw=4 kvar=1
        New Load.y bus1=c.1.2 phases=1 kv=0.24 kw=9 kvar=2""",
}


def write(folder, body, name="master.dss"):
    (folder / name).write_text(HEAD + body + TAIL)
    return folder / name


def engine_for(script):
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{script}"')
    return dss


def snapshot(script):
    """Import in kW, and p.u. voltages by bus and phase."""
    dss = engine_for(script)
    for name in dss.Storages.AllNames():
        dss.Text.Command(f"disable storage.{name}")
    dss.Text.Commands("set maxiterations=100\nsolve\nset controlmode=off tolerance=1e-7\nsolve")
    nodes = (name.split(".") for name in dss.Circuit.AllNodeNames())
    voltages = zip(nodes, dss.Circuit.AllBusMagPu(), strict=True)
    return -dss.Circuit.TotalPower()[0], {
        (bus, " abcn"[int(node)]): v for (bus, node), v in voltages
    }
