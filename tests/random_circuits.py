"""Seeded small OpenDSS circuits, with random values for every property and option that is read.

In the template, {a|b} is one of its choices, <1,2> a number between those, and <1,2,6> six of them.
"""

import re

import circuits
import numpy as np

PERIODS = 8
WIRE = (
    "{rac=<.2,.4>|rdc=<.2,.4>} runits=km gmrac=<.5,.7> gmrunits=cm {radius=<.8,.9>|diam=<1.6,1.8>} "
    "radunits=cm {|capradius=<.8,.9>} @amps"
)
CABLE = f"{WIRE} epsr=<2,3> inslayer=<.4,.5> diains=<2.9,3> diacable=<3.4,3.5>"
SEQUENCES = "r1=<.2,.4> x1=<.3,.6> r0=<.6,.9> x0=<1,2> {c1=<5,12> c0=<3,5>|b1=<2,4> b0=<1,2>}"
MATRICES = (
    "rmatrix=[<.4,.5> $ .1 <.4,.5> $ .1 <.1,.2> .5] xmatrix=[<.8,.9> $ .3 .9 $ <.2,.3> .3 .9] "
    "cmatrix=[<8,9> $ -2 9 $ -1 -2 9]"
)
IMPEDANCES = (
    f"{{{SEQUENCES}|{MATRICES}}} units=km "
    "{|basefreq=50 rg=<.04,.06> xg=<.4,.5> rho=<50,200>} @amps"
)
CORE = (
    "{|%loadloss=<.5,1.5>} %noloadloss=<0,.3> %imag=<0,1> ppm_antifloat=<1,2> "
    "{|normhkva=<900,999>} {|maxtap=<1.05,1.1> mintap=<.9,.95> numtaps={4|5}}"
)
WINDINGS = (
    "phases=3 windings=3 {conns=[{wye|delta} wye delta] kvs=[12.47 4.16 .48] "
    "kvas=[<800,900> 600 300] taps=[<.98,1.02> 1 1] %rs=[<.3,.6,3>]|"
    "wdg=1 conn=delta kv=12.47 kva=<800,900> tap=<.98,1.02> %r=<.3,.6> wdg=2 conn=wye kv=4.16 "
    "kva=600 rneut=<0,2> xneut=<0,2> wdg=3 conn=delta kv=.48 kva=300} "
    "{xhl=<4,5> xht=<7,8> xlt=<4,5>|x12=<4,5> x13=<7,8> x23=<4,5>|xscarray=[<4,6,3>]} "
    f"{CORE} {{|seasons=2 ratings=[900 950]}}"
)
TIMES = (
    "{interval=@hours|minterval=@minutes|sinterval=@seconds|interval=@longer|"
    "interval=0 hour=[@knots]}"
)
PLACE = (
    "{phases=3 bus1=c kv=@kv3|phases=3 bus1=c conn=delta kv=@kv3|phases=1 bus1=c.{1|2|3} kv=@kv1|"
    "phases=1 bus1=c.{1.2|3.1} conn=delta kv=@kv3|phases=2 bus1=c.2.3 kv=@kv3}"
)
GENERATING = "{phases=3 bus1=c conn={wye|delta} kv=@kv3|phases=1 bus1=c.{1|2|3} kv=@kv1}"
SHAPES = "{|daily=@shape} {|yearly=@shape} {|duty=@shape}"
LOAD = (
    f"{PLACE} {{kw=<50,300> {{pf={{-|}}<.85,1>|kvar=<-50,90>}}|kva=<50,300> pf=<.85,1>|"
    "xfkva=<100,400> allocationfactor=<.3,.8> pf=.9|kwh=<9000,30000> kwhdays=<28,31> "
    f"cfactor=<2,5> pf=.9}} {SHAPES} model={{1|2|3|4|5|6|7|8}} zipv=[.3 .3 .4 <.2,.5,3> 0] "
    "cvrwatts=<.5,1> cvrvars=<2,3> vminpu=<.82,.86> vmaxpu=<1.14,1.18> vlowpu=<.4,.65> "
    "{|vminnorm=<.5,.6>} status={variable|variable|fixed|exempt}"
)
INVERTER = (
    "{|effcurve=inverter} vminpu=<.5,.6> vmaxpu=<1.5,1.6> "
    "{|kvarmax=<40,200>} {|kvarmaxabs=<40,200>}"
)
PLANT = (
    f"{GENERATING} pmpp=<200,300> kva=<200,320> irradiance=<.6,1.1> {{|%pmpp=<60,100>}} {INVERTER} "
    "temperature=<10,50> {|p-tcurve=derating} {|%cutin=<30,50> %cutout=<10,30>|%cutin=0 %cutout=0} "
    "{|pf={-|}<.7,1>|kvar={-|}<30,150>} {|wattpriority=yes|pfpriority=yes} "
    "{|varfollowinverter=yes} {|%pminnovars=<10,30> {|%pminkvarmax=<40,70>}} "
    "{|daily=@sun} {|yearly=@sun} {|duty=@sun} {|dutystart=@start} "
    "{|tdaily=heat} {|tyearly=cold} {|tduty=cold}"
)
FILES = "{csvfile=@name.csv|sngfile=@name.sng|dblfile=@name.dbl}"
# OpenDSS overruns a buffer if `vbus` or `ptphase` meets an element of one phase.
WATCH = """{\
element=line.trunk terminal=2 type=voltage onsetting=<117,119> offsetting=<121,122>|\
element={line.trunk|load.main} type=current ctphase={1|avg|max} ctratio=2 onsetting=<30,40> \
offsetting=<15,20>|element=line.trunk type=kvar onsetting=<500,600> offsetting=<0,100>|\
element=line.trunk type=pf onsetting=<.88,.92> offsetting=-.9 pctminkvar=<50,90>|\
element=line.trunk type=time onsetting=@on offsetting=@off|\
element=line.trunk type=follow controlsignal=signal} \
ptphase={1|avg|min} {||voltoverride=yes vmin=<100,105> vmax=<135,140> vbus=c}"""

TEMPLATE = f"""
Set defaultbasefrequency=60 {{|datapath="FOLDER"}}
New Circuit.random bus1=s bus2=s.0.0.0 phases=3 basekv=12.47 pu=<.99,1.03> angle=<-30,30>
~ frequency=60 sequence=positive
~ {{mvasc3=<200,300> mvasc1=<150,200> x1r1=<3,6> x0r0=<2,4>|isc3=<9e3,12e3> isc1=<7e3,9e3>|\
r1=<.1,.2> x1=<.4,.6> r0=<.1,.3> x0=<.5,.9>|z1=[<.1,.5,2>] z0=[<.1,.5,2>] z2=[<.1,.5,2>]|\
basemva=<50,100> puz1=[<.1,.2,2>] puz0=[<.1,.2,2>] puz2=[<.1,.2,2>]|\
model=ideal puzideal=[<.01,.1,2>]}}
Set earthmodel={{deri|carson|fullcarson}} longlinecorrection={{yes|no}}
Set {{|basefrequency=60 frequency=60}}
New Loadshape.plain npts=6 {TIMES} mult=[<.2,1.2,6>] {{|interpolation=edge}} {{|action=normalize}}
New Loadshape.both npts=6 {TIMES} pmult=[<0,1,6>] qmult=[<-1,1,6>]
~ {{|pbase=<1,2> qbase=<1,2> action=normalize}}
New Loadshape.filed npts=6 interval=@hours {{{FILES.replace("@name", "six")}|pqcsvfile=pairs.csv|\
memorymapping=yes dblfile=six.dbl}}
New Loadshape.kw npts=6 interval=@hours mult=[<20,200,6>] useactual=yes
New Loadshape.kva like=kw qmult=[<10,60,6>] useactual=yes {{|pmax=<150,200> qmax=<40,60>}}
New Loadshape.sun npts=6 {TIMES} mult=[0 <0,1.2,4> 0] {{|interpolation=edge}}
New Loadshape.grid npts=6 {TIMES} {{mult=[<.98,1.03,6>]|mult=[<7.1,7.4,6>] useactual=yes}}
New Loadshape.signal npts=6 interval=@hours mult=[{{0|1}} 1 {{0|1}} 0 {{0|1}} {{0|1}}]
New Tshape.heat npts=6 {TIMES} temp=[30 <10,60,4> 30]
New Tshape.cold npts=6 interval=@hours {FILES.replace("@name", "six")}
New XYCurve.inverter npts=3
~ {{xarray=[.1 .4 1] yarray=[<.85,.99,3>]|{FILES.replace("@name", "pairs")}}}
New XYCurve.derating npts=3 xarray=[0 25 75] yarray=[<1.1,1.2> 1 <.7,.9>] {{|yscale=2 xshift=5}}
New XYCurve.by_hertz npts=2 xarray=[0 600] yarray=[<1,2,2>]
Edit Vsource.source {{|daily=grid|yearly=grid|duty=grid}}
New Linecode.code nphases=3 {IMPEDANCES}
New Linecode.four nphases=4 units=km rmatrix=[.5$.1 .5$.1 .1 .5$.1 .1 .1 <.5,.9>]
~ xmatrix=[.9$.3 .9$.3 .3 .9$.3 .3 .3 .9] cmatrix=[9$0 9$0 0 9$0 0 0 9] neutral=4 kron=yes
New Wiredata.wire {WIRE}
New CNData.cn {CABLE} k={{6|13}} diastrand=<.15,.2> gmrstrand=<.06,.07> rstrand=<8,9>
New TSData.ts {CABLE} diashield=<3.1,3.2> tapelayer=<.01,.02> tapelap=<10,30>
New Linespacing.pole nconds=4 nphases=3 x=[-1 <0,.5> 1 0] h=[9 <9,10> 9 7] units=m
New Linespacing.duct nconds=3 nphases=3 x=[-.2 0 <.2,.3>] h=[-1 -1 -1] units=m
New Linegeometry.shape {{nconds=4 nphases=3 spacing=pole wires=[wire wire wire wire] reduce=yes|\
nconds=3 nphases=3 spacing=duct {{cncables=[cn cn cn]|tscables=[ts ts ts]}}|\
nconds=3 nphases=3 cond=1 @wire x=-1 h=@high units=m cond=2 @wire x=<0,.5> h=@high units=m \
cond=3 @wire x=1 h=@high units=m}} @amps
New Line.trunk bus1=s bus2=a phases=3 {{linecode={{code|four}}|{IMPEDANCES}}} length=<1,3>
New Line.second bus1=r bus2=b length=<1,2> units=km earthmodel={{deri|carson}} {{geometry=shape|\
spacing=pole wires=[wire wire wire wire]|spacing=duct {{cncables=[cn cn cn]|tscables=[ts ts ts]}}}}
New Line.spare like=trunk bus1=s bus2=c enabled=no
New {{Line.link bus1=b bus2=c switch=yes|Reactor.link bus1=b bus2=c phases=3 normamps=900 \
{{r=<.1,.3> x=<.2,.9> rp=<50,90> {{|rcurve=by_hertz lcurve=by_hertz}}|z=[<.1,.5,2>]|r=.1 lmh=<1,2>|\
z1=[<.1,.5,2>] z2=[<.1,.5,2>] z0=[<.1,.5,2>]|parallel={{yes|no}} rmatrix=[<.3,.5>$0 .4$0 0 .4] \
xmatrix=[.5$.1 .5$.1 .1 <.4,.6>]}}}}
New Reactor.shunt bus1=a kv=12.47 kvar=<50,200> conn={{wye|delta}}
New Transformer.reg buses=[a r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=<.1,.5> %loadloss=.05
~ {{|taps=[1 <.96,1.04>]}} {{|wdg=2 numtaps={{16|25}} mintap=<.92,.95> maxtap=<1.03,1.08>}}
New XfmrCode.three {WINDINGS}
New Transformer.three {{xfmrcode=three|{WINDINGS}}} leadlag={{lead|lag}}
~ {{buses=[a mv lv]|wdg=1 bus=a wdg=2 bus=mv wdg=3 bus=lv}}
New AutoTrans.auto phases=3 windings=2 {{buses=[a low] conns=[s w] kvs=[12.47 4.16] \
kvas=[<800,900> 900] taps=[1 <.98,1.02>] %rs=[<.2,.4,2>]|wdg=1 bus=a conn=s kv=12.47 \
kva=<800,900> %r=<.2,.4> wdg=2 bus=low conn=w kv=4.16 kva=900 tap=<.98,1.02>}}
~ {{xhx=<3,5> xht=<8,9> xxt=<5,6>|xscarray=[<3,5>]}} leadlag=lag {CORE}
New Load.mv bus1=mv kv=4.16 kw=<100,300> daily=plain
New Load.lv bus1=lv kv=.48 conn=delta kw=<50,100> daily=both
New Load.low bus1=low kv=4.16 kw=<100,300> yearly=filed
New Load.main bus1=c kv=12.47 kw=<1000,2000> pf=.9 vminpu=.7 vmaxpu=1.3 daily=plain
New Load.one {LOAD}
New Load.two {LOAD}
New Load.three {LOAD}
New Generator.g {GENERATING} kw=<100,900> {{pf={{-|}}<.85,.99>|kvar=<20,90>}} model={{1|1|2|4|5}}
~ vminpu=<.82,.86> vmaxpu=<1.14,1.18> {{|status=fixed}} {{|dutystart=@start}}
~ {{|daily=@made}} {{|yearly=@made}} {{|duty=@made}}
New PVSystem.p {PLANT}
New PVSystem.q {PLANT}
New Storage.s {GENERATING} kwrated=<50,90> kva=100 %kwrated=<50,100> kwhrated=<200,300>
~ {{kwhstored=<90,150>|%stored=<40,90>}} %reserve=<0,30> %effcharge=<85,99> %effdischarge=<85,99>
~ {INVERTER}
New Capacitor.fixed bus1=a phases=3 normamps=900 {{kv=12.47 kvar=<100,300> conn={{wye|delta}} \
{{|r=<1,5> xl=<1,9>|harm=<4,5>}}|bus2=a.0.0.0 cuf=<1,4>|cmatrix=[<2,3>$-.5 2$-.5 -.5 2]}}
New Capacitor.bank bus1=c kv=12.47 {{kvar=<200,300> states=[{{0|1}}]|\
numsteps=2 kvar=[<100,150,2>] states=[{{0 0|1 0|1 1}}]}}
Set voltagebases=[12.47 4.16 .48]
CalcVoltageBases
New CapControl.bank capacitor=bank {{element={{generator.g|pvsystem.p}} type=kvar \
onsetting=<-30,-20> offsetting=<-60,-40>|{WATCH}|{WATCH}|{WATCH}|{WATCH}}}
~ ptratio=60 delay=<10,100> delayoff=<10,100> deadtime=<0,400> {{|reset=yes}}
New RegControl.reg transformer=reg winding=2 tapwinding=2 vreg=<119,125> band=<2.5,3.5> ptratio=60
~ ctprim=<200,300> {{ptphase={{1|2|max}} {{|r=<0,3> x=<0,4>|ldc_z=<1,3>}}|bus=c remoteptratio=60}}
~ {{|vlimit=<130,135>}} {{|maxtapchange={{1|4}}}} delay=<10,150> tapdelay=<1,40>
~ {{|inversetime=yes}}
~ {{|tapnum={{-2|3}}}} {{|reset=yes}} {{||{{reversible|cogen}}=yes revvreg=<119,123> revband=<3,4> \
revr=<0,1> revx=<0,1> rev_z=<0,1> revthreshold=<50,200> revdelay=<10,90> revneutral=yes}}
Set maxcontroliter=100 maxiterations=100 tolerance=1e-8
Set {{|loadmult=<.5,1.1>}} {{|genmult=<.5,1.1>}}
Set {{|allocationfactors=<.4,.7>}} {{|cfactors=<2,4>}} {{|%normal=<60,90>}}
Set emergvminpu=.4 normvminpu=.5 normvmaxpu=1.5
{{|Solve}}
Set mode={{daily|yearly|duty|peakday|time loadshapeclass={{daily|yearly|duty}}}}
Set {{stepsize|h}}=@seconds
Set {{|controlmode={{static|time|off}}}} {{|hour=@hour sec=@second|time=(@hour, @second)}} number=1
"""


def _expanded(text, rng):
    def numbers(found):
        low, high, count = [*map(float, found[1].split(",")), 1][:3]
        return " ".join(f"{value:.5g}" for value in rng.uniform(low, high, int(count)))

    def choice(found):
        return rng.choice(found[1].split("|"))

    while "{" in text:
        text = re.sub(r"\{([^{}]*)\}", choice, text)
    return re.sub(r"<([^<>]*)>", numbers, text).replace("$", "|")


def random_circuit(seed):
    """A script's text, and the hours of its steps."""
    rng = np.random.default_rng([seed, 25])
    # Steps are exact in binary, or rounding would decide on which side of an edge OpenDSS falls.
    step, first = rng.choice([1 / 64, 0.25, 1, 2]), rng.integers(0, 30)
    wire, high = [("wire=wire", 9), ("cncable=cn", -1), ("tscable=ts", -1)][rng.integers(3)]
    knots = np.r_[0, rng.uniform(0.6, 3, 5).cumsum() * step]
    values = {
        "hours": f"{step:.15g}",
        "minutes": f"{60 * step:g}",
        "seconds": f"{3600 * step:g}",
        "longer": f"{3 * step:.15g}",
        "knots": " ".join(f"{one:.4f}" for one in knots),
        "start": f"{rng.integers(1, 5) * step:.15g}",
        "hour": int(first * step),
        "second": 3600 * first * step % 3600,
        "on": f"{(first + 2.5) * step % 24:g}",
        "off": f"{(first + 5.5) * step % 24:g}",
        "wire": wire,
        "high": high,
        "amps": "{|normamps=<500,900>|seasons=2 ratings=[<500,900,2>]}",
        # No load stands near the edge of its band, where some have two power flows.
        "kv3": "{12.47|12.47|9.4|16.8}",
        "kv1": "{7.2|7.2|5.4|9.7}",
        "shape": "{plain|both|filed|kw|kva}",
        "made": "{plain|both|filed|kva}",
        "sun": "{sun|filed}",
    }
    text = re.sub(r"@(\w+)", lambda found: str(values[found[1]]), TEMPLATE)
    text = _expanded(text, rng)
    if re.search("model=[67]", text):  # whose var after an allocation is named in a note
        text = re.sub(r"(allocationfactors|cfactors)=\S+", "", text)
    lines = text.splitlines()
    return "\n".join(line for line in lines if line.strip() not in ("", "Set", "~")), step


def write_circuit(folder, seed):
    rng, (text, step) = np.random.default_rng([seed, 26]), random_circuit(seed)
    pairs = np.column_stack([[0.1, 0.4, 1.1, 0.7, 0.9, 0.3], rng.uniform(0.85, 0.99, 6)])
    for name, values in (("six", rng.uniform(0, 1.1, 6)), ("pairs", pairs)):
        np.savetxt(folder / f"{name}.csv", values, "%.6f", ",")
        values.astype(np.float32).tofile(folder / f"{name}.sng")
        values.tofile(folder / f"{name}.dbl")
    (folder / "master.dss").write_text(text.replace("FOLDER", str(folder)) + "\n")
    return folder / "master.dss", step


def own_run(script, periods):
    """OpenDSS's run of the script without its storage: kW + j·kvar, and p.u. voltages by node."""
    dss, found = circuits.engine_for(script), []
    for name in dss.Storages.AllNames():
        dss.Text.Command(f"disable storage.{name}")
    for period in range(periods):
        if dss.Solution.ModeID() == "PeakDay":  # each Solve of which starts at hour 0
            dss.Solution.DblHour((period + 1) * dss.Solution.StepSize() / 3600)
            dss.Solution.SolveSnap()
        else:
            dss.Text.Command("solve number=1")
        voltages = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
        found.append((-complex(*dss.Circuit.TotalPower()), voltages))
    return found
