"""Every class, property and option of OpenDSS: read, irrelevant to a power flow, or not modelled.

`survey.py` names in a note whatever a script sets that is not modelled, or that is missing here.
Where only some values of a property are modelled, its reader names the others.
"""

from collections.abc import Mapping
from typing import NamedTuple


class Settings(NamedTuple):
    """Names are apart by spaces."""

    read: str = ""
    irrelevant: str = ""
    # By what follows from leaving them out. In `name=value`, that value changes nothing.
    not_modelled: Mapping[str, str] = {}


# Whole classes, with all their properties.
IRRELEVANT = "Monitor EnergyMeter Sensor Spectrum TCC_Curve DynamicExp"
UNUSED = "PriceShape GrowthShape"  # not modelled, and named by the setting that refers to them
HELD = (  # controls that are not modelled: what they move stays where a snapshot leaves it
    "ExpControl StorageController GenDispatcher ESPVLControl UPFCControl SwtControl "
    "Fuse Relay Recloser"
)
REFUSED = (  # not modelled, and no power flow is right without their current
    "Isource VCCS Fault UPFC IndMach012 VSConverter GICsource GICLine GICTransformer"
)

EVERY_CLASS = Settings(read="Like Enabled BaseFreq")

_RELIABILITY = "EmergAmps FaultRate pctPerm Repair"
_RATINGS = "NormAmps Seasons Ratings"
_FILES = "NPts CSVFile SngFile DblFile"
_TIMES = "Interval SInterval MInterval Hour"
_SHAPES = "Yearly Daily Duty"
_CONNECTION = "Phases Bus1 kV Conn"
_IMPEDANCES = "R1 X1 R0 X0 C1 C0 B1 B0 RMatrix XMatrix CMatrix Rg Xg rho Units"
_WIRE = f"RDC RAC RUnits GMRAC GMRUnits Radius RadUnits Diam CapRadius {_RATINGS}"
_CABLE = f"{_WIRE} EpsR InsLayer DiaIns DiaCable"
_WINDINGS = (
    "Phases Windings Wdg Conn kV kVA Tap %R Conns kVs kVAs Taps %Rs XSCArray %LoadLoss "
    "%NoLoadLoss %IMag ppm_Antifloat NormHkVA MaxTap MinTap NumTaps"
)
_TRANSFORMER = f"{_WINDINGS} RNeut XNeut XHL XHT XLT X12 X13 X23 Seasons Ratings"
_HEATING = "Thermal n m FLRise HSRise EmergHkVA RDCOhms"
# OpenDSS works out a transformer's NormAmps from its NormHkVA, whatever a script says.
_IN_CIRCUIT = f"{_HEATING} {_RELIABILITY} NormAmps Sub SubName Bank Core WdgCurrents XRConst"
_INVERTER = f"{_CONNECTION} kVA EffCurve kvarMax kvarMaxAbs VMinpu VMaxpu"
_VAR_RULES = "VarFollowInverter WattPriority PFPriority %PMinNoVars %PMinkvarMax"
_INVERTER_DYNAMICS = (
    "%R %X Class DebugTrace Spectrum kVDC Kp PITol SafeVoltage SafeMode DynamicEq DynOut "
    "AmpLimitGain"
)
_CONSTANT_POWER = {
    "The inverter gives the same power on each phase, at any voltage": (
        "Model=1 Balanced=false LimitCurrent=false ControlMode=GFL AmpLimit=-1 UserModel UserData"
    )
}

CLASSES = {
    "LineCode": Settings(
        f"NPhases {_IMPEDANCES} Kron Neutral {_RATINGS}", f"{_RELIABILITY} LineType"
    ),
    "WireData": Settings(_WIRE, "EmergAmps"),
    "CNData": Settings(f"{_CABLE} k DiaStrand GMRStrand RStrand", "EmergAmps"),
    "TSData": Settings(f"{_CABLE} DiaShield TapeLayer TapeLap", "EmergAmps"),
    "LineSpacing": Settings("NConds NPhases X H Units"),
    "LineGeometry": Settings(
        "NConds NPhases Cond Wire X H Units Reduce Spacing Wires CNCable TSCable CNCables "
        f"TSCables {_RATINGS}",
        "EmergAmps LineType",
    ),
    "Line": Settings(
        f"Bus1 Bus2 Phases LineCode Length {_IMPEDANCES} Switch Geometry Spacing Wires CNCables "
        f"TSCables EarthModel {_RATINGS}",
        f"{_RELIABILITY} LineType",
    ),
    "XfmrCode": Settings(_TRANSFORMER, _HEATING),
    "Transformer": Settings(f"{_TRANSFORMER} Bus Buses XfmrCode LeadLag", _IN_CIRCUIT),
    "AutoTrans": Settings(f"{_WINDINGS} Bus Buses XHX XHT XXT LeadLag", _IN_CIRCUIT),
    "Capacitor": Settings(
        f"{_CONNECTION} Bus2 kvar CMatrix Cuf R XL Harm NumSteps States NormAmps", _RELIABILITY
    ),
    "Reactor": Settings(
        f"{_CONNECTION} Bus2 kvar RMatrix XMatrix Parallel R X Rp Z1 Z2 Z0 Z RCurve LCurve LmH "
        "NormAmps",
        _RELIABILITY,
    ),
    "Vsource": Settings(
        "Bus1 Bus2 Phases BasekV pu Angle Frequency Sequence MVASC3 MVASC1 X1R1 X0R0 Isc3 Isc1 "
        f"R1 X1 R0 X0 Z1 Z0 Z2 puZ1 puZ0 puZ2 BaseMVA Model puZIdeal {_SHAPES}",
        "ScanType Spectrum",
    ),
    "LoadShape": Settings(
        f"{_FILES} {_TIMES} Mult PMult QMult PQCSVFile Action UseActual PMax QMax PBase QBase "
        "Interpolation MemoryMapping",
        "Mean StdDev",
    ),
    "TShape": Settings(f"{_FILES} {_TIMES} Temp", "Mean StdDev Action"),
    # The shifts and scales change only what a query of X or Y returns.
    "XYcurve": Settings(f"{_FILES} Points XArray YArray", "X Y XShift YShift XScale YScale"),
    "Load": Settings(
        f"{_CONNECTION} kW kvar PF kVA XfkVA AllocationFactor kWh kWhDays CFactor Model ZIPV "
        f"CVRWatts CVRVars VMinpu VMaxpu VLowpu VMinNorm Status {_SHAPES}",
        "Class VMinEmerg %Mean %StdDev NumCust RelWeight %SeriesRL puXHarm XRHarm Spectrum",
        {
            "Load growth is ignored": "Growth",
            "The CVR factors are constant": "CVRCurve",
            "The load's star point has no earthing of its own": "RNeut=-1 XNeut=0",
        },
    ),
    "Generator": Settings(
        f"{_CONNECTION} kW kvar PF Model VMinpu VMaxpu Status {_SHAPES} DutyStart",
        "Class kVA MVA Xd Xdp Xdpp XRdp H D ShaftModel ShaftData DebugTrace DynamicEq DynOut "
        "Spectrum",
        {
            "The generator is on or off as in a snapshot": (
                "DispMode=Default DispValue=0 ForceOn=false"
            ),
            "The generator holds no voltage": "Vpu=1 Maxkvar Minkvar PVFactor=0.1",
            "The generator never runs out of fuel": (
                "UseFuel=false FuelkWh=0 %Fuel=100 %Reserve=20 Refuel=false"
            ),
            "The generator gives the same power on each phase": "Balanced=false UserModel UserData",
        },
    ),
    "PVSystem": Settings(
        f"{_INVERTER} {_VAR_RULES} Irradiance Pmpp %Pmpp Temperature P-TCurve PF kvar %CutIn "
        f"%CutOut {_SHAPES} TYearly TDaily TDuty DutyStart",
        _INVERTER_DYNAMICS,
        _CONSTANT_POWER,
    ),
    "Storage": Settings(
        f"{_INVERTER} kWRated %kWRated kWhRated kWhStored %Stored %Reserve %EffCharge "
        "%EffDischarge",
        f"{_INVERTER_DYNAMICS} DynaDLL DynaData %Idlingkvar",
        {
            "The schedule sets the power": (
                "kW kvar=0 PF=1 State=Idling %Discharge=100 %Charge=100 DispMode=Default "
                f"DischargeTrigger=0 ChargeTrigger=0 TimeChargeTrig {_SHAPES}"
            ),
            "The schedule may use any power within the ratings": (
                "%CutIn=0 %CutOut=0 VarFollowInverter=false WattPriority=false PFPriority=false "
                "%PMinNoVars=0 %PMinkvarMax=0"
            ),
            "Idle storage draws nothing": "%IdlingkW=0",
            **_CONSTANT_POWER,
        },
    ),
    # `curves.py` names the modes and the values that are not modelled.
    "InvControl": Settings(
        "DERList PVSystemList Mode CombiMode VVC_Curve1 VoltWatt_Curve VoltWattYAxis "
        "RefReactivePower Hysteresis_Offset Voltage_CurveX_Ref RateOfChangeMode MonVoltageCalc "
        "MonBus",
        # How it gets there, and the settings of what is not modelled.
        "DeltaQ_Factor DeltaP_Factor VoltageChangeTolerance VarChangeTolerance "
        "ActivePChangeTolerance ControlModel EventLog AvgWindowLen DbVMin DbVMax ArGraLowV "
        "ArGraHiV DynReacAvgWindowLen LPFTau RiseFallLimit MonBusesVBase VoltWattCH_Curve "
        "WattPF_Curve WattVar_Curve VV_RefReactivePower VSetPoint",
    ),
    # OpenDSS itself runs these two.
    "RegControl": Settings(
        "Transformer Winding TapWinding TapNum VReg Band PTRatio PTPhase RemotePTRatio Bus CTPrim "
        "R X LDC_Z VLimit MaxTapChange Delay TapDelay InverseTime Reversible Cogen RevVReg "
        "RevBand RevR RevX Rev_Z RevThreshold RevDelay RevNeutral Reset",
        "DebugTrace EventLog",
    ),
    "CapControl": Settings(
        "Capacitor Element Terminal Type PTRatio CTRatio PTPhase CTPhase OnSetting OffSetting "
        "pctMinkvar VoltOverride VMax VMin VBus Delay DelayOff DeadTime ControlSignal Reset",
        "EventLog",
        {"The controller's own program may not act as in OpenDSS": "UserModel UserData"},
    ),
}

OPTIONS = Settings(
    "Mode LoadShapeClass Hour Sec Time StepSize h ControlMode MaxControlIter Tolerance LoadMult "
    "GenMult AllocationFactors CFactors NormVminpu NormVmaxpu %Normal VoltageBases Frequency "
    "BaseFrequency DefaultBaseFrequency EarthModel LongLineCorrection DataPath",
    # How the engine solves, and for how long: a study has its own horizon.
    "Number MaxIterations MinIterations Algorithm Parallel CPU ActiveActor NumCPUs NumCores "
    "NumActors NUMANodes ActorProgress ProcessTime TotalTime StepTime "
    # What the script's own commands work on.
    "Type Element Class Object Circuit Terminal Bus AllowDuplicates KeepList ReduceOption "
    "KeepLoad Zmag NumAllocIterations LineTypes "
    # Other modes.
    "Random %Mean %StdDev LDCurve GenkW GenPF CapkVAR AddType AutoBusList UEWeight LossWeight "
    "UERegs LossRegs Harmonics NeglectLoadY "
    # Meters, reports and plots.
    "EmergVminpu EmergVmaxpu ZoneLock Trapezoidal SampleEnergyMeters DemandInterval DIVerbose "
    "OverloadReport VoltExceptionReport CaseName TraceControl Log QueryLog Recorder Editor "
    "ShowExport ShowReports ConcatenateReports EventLogDefault RegistryUpdate "
    "DSSVisualizationTool MarkerCode NodeWidth DaisySize MarkSwitches SwitchMarkerCode "
    "MarkTransformers TransMarkerCode TransMarkerSize MarkCapacitors CapMarkerCode CapMarkerSize "
    "MarkRegulators RegMarkerCode RegMarkerSize MarkPVSystems PVMarkerCode PVMarkerSize "
    "MarkStorage StoreMarkerCode StoreMarkerSize MarkFuses FuseMarkerCode FuseMarkerSize "
    "MarkReclosers RecloserMarkerCode RecloserMarkerSize MarkRelays RelayMarkerCode "
    "RelayMarkerSize",
    {
        "Load growth is ignored": "Year=0 %Growth",
        "Each load keeps its own model": "LoadModel=PowerFlow",
        "Every element counts once, with the phases that it has": "CktModel=Multiphase",
        "Prices and dispatch come from the study": (
            "PriceSignal PriceCurve DefaultDaily=default DefaultYearly=default"
        ),
        "The first of the ratings holds in every season": "SeasonRating=No SeasonSignal",
    },
)


def kinds(names: str) -> set[str]:
    return set(names.lower().split())
