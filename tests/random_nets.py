"""Small seeded pandapower nets, with random values in every column that mpopf reads."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import control
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic
from pandapower.timeseries import DFData

PERIODS = 4
CONTROLS = ("set point", "continuous", "shunt", "impedance", "between steps", "table", "two")


class Dice:
    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng(seed)

    def __call__(self, **ranges):
        """A number for each range, and a choice from each list."""
        return {
            key: self.pick(*given) if isinstance(given, list) else self.rng.uniform(*given)
            for key, given in ranges.items()
        }

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]


def _line(net, dice, start, end, **more):
    km = (0.05, 0.15) if net.bus.vn_kv[start] < 1 else (0.5, 3)
    own = dice(length_km=km, r_ohm_per_km=(0.1, 0.4), x_ohm_per_km=(0.08, 0.4), parallel=[1, 2])
    own |= dice(c_nf_per_km=(0, 300), g_us_per_km=(0, 2), df=(0.8, 1), max_i_ka=(1, 2))
    own |= dice(max_loading_percent=(80, 100), alpha=(3e-3, 4e-3))
    own |= dice(temperature_degree_celsius=(0, 80))
    ends = dice.pick((start, end), (end, start))
    return pp.create_line_from_parameters(net, *ends, **own, **more)


def _tap(dice, prefix="tap", sides=("hv", "lv"), degrees=(0.0,)):
    own = dice(side=list(sides), neutral=[0, 1], min=[-6, -7], max=[7, 8], pos=[-1, 1, 2])
    own |= dice(step_percent=(1, 1.6), step_degree=list(degrees))
    own |= dice(changer_type=["Ratio", "Symmetrical"])
    return {f"{prefix}_{key}": value for key, value in own.items()}


def _trafo(net, dice, high, low, mva, **more):
    high_kv, low_kv = net.bus.vn_kv[[high, low]]
    own = dice(sn_mva=(mva, 1.5 * mva), vk_percent=(4, 11), vkr_percent=(0.3, 1.2), df=(0.9, 1))
    own |= dice(vn_hv_kv=(high_kv, 1.02 * high_kv), vn_lv_kv=(low_kv, 1.03 * low_kv))
    own |= dice(pfe_kw=(0, mva), i0_percent=(0.11, 0.3), shift_degree=[0, 150], parallel=[1, 2])
    own |= dice(max_loading_percent=(150, 200))
    return pp.create_transformer_from_parameters(net, high, low, **own | more)


def _power(dice, mw):
    return dice(p_mw=(0.3 * mw, mw), q_mvar=(-0.1 * mw, 0.4 * mw), scaling=(0.6, 1.2))


def _empty(dice, kvs):
    net = pp.create_empty_network(**dice(f_hz=[50, 60], sn_mva=[1, 10]), add_stdtypes=False)
    index, limits = dice.rng.permutation(3 * len(kvs))[: len(kvs)], dice(min_vm_pu=(0.6, 0.7))
    limits |= dice(max_vm_pu=(1.3, 1.4))
    places = [tuple(xy) for xy in dice.rng.random((len(kvs), 2))]
    return net, pp.create_buses(net, len(kvs), kvs, index=index, geodata=places, **limits).tolist()


def balanced(seed):
    """A net with series and controllers, and the labels of its time steps."""
    dice, kind = Dice(seed), CONTROLS[seed % len(CONTROLS)]
    net, buses = _empty(dice, [110, *7 * [20], 0.4, 0.4, 20, 10])
    top, bar, a, b, c, d, alone, dead, low, end, middle, third = buses
    pp.set_user_pf_options(
        net,
        **dice(trafo_model=["t", "pi"], trafo3w_losses=["hv", "lv"], switch_rx_ratio=(1, 3)),
        **dice(consider_line_temperature=[True, False], voltage_depend_loads=[True, True, False]),
        **dice(neglect_open_switch_branches=[True, False]),
    )
    if is_gen := seed % 4 == 3:
        pp.create_gen(net, top, 0, slack=True, **dice(vm_pu=(0.98, 1.04)))
    else:
        pp.create_ext_grid(net, top, **dice(vm_pu=(0.98, 1.04), va_degree=(-20, 20)))
    angles = (0.0,) if kind == "table" else (0.0, 30.0, -20.0)
    _trafo(net, dice, top, bar, 12, **_tap(dice, degrees=angles))
    _trafo(net, dice, b, low, 0.4, **_tap(dice), **_tap(dice, "tap2"))
    for part in ("resistance", "reactance"):
        net.trafo[f"leakage_{part}_ratio_hv"] = dice.rng.uniform(0.3, 0.7, 2)
    _three_windings(net, dice, top, middle, third)
    for ends in ((bar, a), (a, b), (low, end), (a, alone)):
        _line(net, dice, *ends)
    _line(net, dice, c, dead, in_service=False)
    shunts = dice(**{f"{part}_pu": (0, 2e-3) for part in ("gf", "bf", "gt", "bt")})
    series = dice(rft_pu=(0.005, 0.02), xft_pu=(0.005, 0.02), sn_mva=(5, 10))
    pp.create_impedance(net, bar, c, **series, **shunts)
    pp.create_switch(net, c, d, "b", **dice(z_ohm=[0, 0.2]))
    pp.create_switch(net, b, _line(net, dice, d, b), "l", **dice(closed=[True, False]))
    for bus, mw in ((b, 4), (d, 3), (end, 0.1), (middle, 5), (third, 4), (dead, 0.05)):
        pp.create_load(net, bus, name=f"at {bus}", **_power(dice, mw))
    laws = {f"const_{law}_{part}_percent": (0, 50) for law in "zi" for part in "pq"}
    pp.create_load(net, alone, **_power(dice, 1), **dice(**laws))
    pp.create_load(net, a, 50, in_service=False)
    for bus in (a, d):
        pp.create_sgen(
            net,
            bus,
            name=f"roof {bus}",
            **_power(dice, 1),
            **dice(sn_mva=(0.5, 2), type=["PV", "wye"]),
        )
    pp.create_storage(net, c, max_e_mwh=np.nan, name="unscheduled", **_power(dice, 0.3))
    motor = dice(pn_mech_mw=(0.1, 0.5), cos_phi=(0.8, 0.95), efficiency_percent=(85, 98))
    pp.create_motor(net, b, name="m", **motor, **dice(loading_percent=(50, 100), scaling=(0.5, 1)))
    ward = dice(ps_mw=(0, 0.3), qs_mvar=(0, 0.1), pz_mw=(0, 0.3), qz_mvar=(-0.1, 0.1))
    pp.create_ward(net, c, name="w", **ward)
    bank = dice(q_mvar=(-0.5, -0.3), p_mw=(0, 0.002), vn_kv=(20, 22), step=[0, 1, 3])
    pp.create_shunt(net, b, max_step=6, **bank)
    _controllers(net, dice, kind, b)
    targets = [("load", "p_mw", [0, 1, 6]), ("load", "q_mvar", 0), ("load", "scaling", [2, 3])]
    targets += [("sgen", "p_mw", [0, 1]), ("sgen", dice.pick("q_mvar", "scaling"), 0)]
    targets += [("storage", "p_mw", 0), ("motor", "scaling", 0)]
    return net, _series(net, dice, targets + [("ext_grid", "vm_pu", 0)] * (not is_gen))


def _three_windings(net, dice, *buses):
    own = dice(pfe_kw=(0, 20), i0_percent=(0.1, 0.5), max_loading_percent=(150, 200))
    own |= dice(shift_mv_degree=[0, 150], shift_lv_degree=[0, 330])
    own |= dice(tap_at_star_point=[True, False]) | _tap(dice, sides=("hv", "mv", "lv"))
    for side, kv in {"hv": 110, "mv": 20, "lv": 10}.items():
        own |= dice(**{f"vn_{side}_kv": (kv, 1.02 * kv), f"sn_{side}_mva": (25, 30)})
        own |= dice(**{f"vk_{side}_percent": (9, 11), f"vkr_{side}_percent": (0.28, 0.32)})
    pp.create_transformer3w_from_parameters(net, *buses, **own)
    net.trafo3w["loss_side"] = dice.pick("hv", "mv", "lv")


def _controllers(net, dice, kind, far_bus):
    middle = dice.rng.uniform(0.99, 1.03)
    band = middle - 0.012, middle + 0.012
    if kind == "set point":
        tap = control.DiscreteTapControl.from_tap_step_percent(net, 0, middle, tol=3e-3)
        variable, most = dice.pick(("p_hv_mw", 8), ("i_lv_ka", 0.25))
        curve = dice.pick(Characteristic, SplineCharacteristic)
        curve = curve(net, [0, most / 2, most], [0.98, middle, 1.05])
        control.VmSetTapControl(net, tap.index, curve.index, variable)
    elif kind == "continuous":
        control.ContinuousTapControl(net, [0, 1], middle, tol=1e-4)
    elif kind == "shunt":
        control.DiscreteTapControl(net, 0, *band)
        options = dice(reset_at_init=[True, False]) | {"bus_index": far_bus, "level": 1}
        control.DiscreteShuntController(net, 0, middle - 0.004, tol=0.004, **options)
    else:
        control.DiscreteTapControl(net, 0, *band, order=1)
    if kind == "impedance":
        curve = Characteristic(net, [-8, 0, 8], sorted(dice.rng.uniform(6, 14, 3)))
        control.TapDependentImpedance(net, [0], curve.index, restore=False)
    if kind == "between steps":
        net.trafo.loc[0, ["tap_pos", "tap_min", "tap_max"]] = dice.rng.uniform(-1, 1), -12, 12
    if kind == "two":
        control.DiscreteTapControl(net, 1, *band, order=0)
        net.trafo3w.tap_side = "mv"
        net.trafo3w.tap_at_star_point = False
        control.DiscreteTapControl(net, 0, *band, side="mv", element="trafo3w")
    if kind == "table":
        _tables(net, dice)


def _tables(net, dice):
    """Of the first trafo, the trafo3w and the shunt."""
    steps, uniform = np.tile(np.arange(-7, 9), 2), dice.rng.uniform
    table = {"id_characteristic": np.repeat([0, 1], 16), "step": steps}
    table |= {"voltage_ratio": 1 + steps * 0.014 + uniform(0, 2e-3, 32), "angle_deg": steps / 3}
    for side in ("", "_hv", "_mv", "_lv"):
        table[f"vk{side}_percent"] = uniform(9, 11, 32)
        table[f"vkr{side}_percent"] = uniform(0.28, 0.32, 32)
    net["trafo_characteristic_table"] = pd.DataFrame(table)
    bank = {"step": range(7), "p_mw": uniform(0, 0.002, 7), "q_mvar": uniform(-1, 0, 7)}
    net["shunt_characteristic_table"] = pd.DataFrame({"id_characteristic": 0} | bank)
    for name, own in (("trafo", 0), ("trafo3w", 1), ("shunt", 0)):
        net[name].at[0, f"{'step' if name == 'shunt' else 'tap'}_dependency_table"] = True
        net[name].at[0, "id_characteristic_table"] = own


def _series(net, dice, targets):
    """Dated or counted, and longer than the run."""
    dated = pd.date_range("2024-07-01 05:00", periods=PERIODS + 3, freq=dice.pick("15min", "h"))
    labels = dated if dice.seed % 2 else pd.RangeIndex(PERIODS + 3)
    for table, column, index in targets:
        saved = net[table].loc[np.atleast_1d(index), column].to_numpy(float)
        swing = (0.985, 1.015) if column == "vm_pu" else (0.2, 1.6)
        scale, names = dice.rng.uniform(0.5, 2), [f"c{k}" for k in range(len(saved))]
        values = saved * dice.rng.uniform(*swing, (len(labels), len(saved))) / scale
        data = DFData(pd.DataFrame(values, labels, names))
        names = names if isinstance(index, list) else names[0]
        control.ConstControl(net, table, column, index, names, data, scale)
    return labels[2 : 2 + PERIODS]


def unbalanced(seed):
    dice = Dice(seed)
    net, (top, bar, a, b, c, dead) = _empty(dice, [20, *5 * [0.4]])
    net.sn_mva = 0.01  # runpp_3ph stops at a fixed mismatch per unit
    grid = dice(s_sc_max_mva=(50, 200), rx_max=(0.1, 0.4), x0x_max=(1, 3), r0x0_max=(0.1, 0.4))
    pp.create_ext_grid(net, top, **grid, **dice(vm_pu=(0.99, 1.03)))
    group, shift = [("Dyn", 150), ("YNyn", 0), ("Yzn", 150)][seed % 3]
    zero = dice(vk0_percent=(4, 6), vkr0_percent=(0.3, 1), mag0_percent=(50, 100), mag0_rx=(0, 0.3))
    zero |= dice(si0_hv_partial=(0.5, 0.9), xn_ohm=(0, 0.005), rn_ohm=(0, 0.005))
    _trafo(net, dice, top, bar, 0.4, vector_group=group, shift_degree=shift, **zero, **_tap(dice))
    for ends in ((bar, a), (a, b)):
        zero = dice(r0_ohm_per_km=(0.4, 0.9), x0_ohm_per_km=(0.2, 0.6), c0_nf_per_km=(0, 200))
        _line(net, dice, *ends, **zero)
    zero = dice(rft0_pu=(0.01, 0.03), xft0_pu=(0.01, 0.03))
    zero |= dice(**{f"{part}0_pu": (0, 2e-3) for part in ("gf", "bf", "gt", "bt")})
    pp.create_impedance(
        net, a, c, sn_mva=0.4, **dice(rft_pu=(0.01, 0.02), xft_pu=(0, 0.02)), **zero
    )
    legs = {
        f"{part}_{leg}_{unit}": (0, 0.008)
        for leg in "abc"
        for part, unit in (("p", "mw"), ("q", "mvar"))
    }
    for bus in (b, c, dead):
        own = dice(**legs, scaling=(0.6, 1.2), type=["wye", "delta"])
        pp.create_asymmetric_load(net, bus, name=f"at {bus}", **own)
    own = dice(**legs, scaling=(0.3, 0.6), sn_mva=(0.03, 0.05))
    pp.create_asymmetric_sgen(net, b, name="roof", **own)
    pp.create_load(net, a, **_power(dice, 0.03), **dice(type=["wye", "delta"]))
    targets = [("asymmetric_load", "p_a_mw", [0, 1]), ("asymmetric_load", "q_c_mvar", 0)]
    targets += [("asymmetric_load", "scaling", 1), ("asymmetric_sgen", "p_b_mw", 0)]
    return net, _series(net, dice, [*targets, ("load", "p_mw", 0), ("ext_grid", "vm_pu", 0)])


def priced(seed):
    """For `runopp`: an hour with ranges and costs, at 140 per MWh from the grid."""
    dice = Dice(seed)
    net, (top, a, b, c) = _empty(dice, 4 * [20])
    limits = dice(min_p_mw=(-9, -8), max_p_mw=(8, 9), min_q_mvar=(-3, -2), max_q_mvar=(1, 2))
    pp.create_poly_cost(net, pp.create_ext_grid(net, top, **limits), "ext_grid", 140)
    for ends in ((top, a), (a, b), (a, c)):
        _line(net, dice, *ends)
    pp.create_load(net, b, **_power(dice, 3))

    def free(**more):
        own = dice(min_p_mw=(0, 0.3), max_p_mw=(1, 2), min_q_mvar=(-0.3, 0), max_q_mvar=(0, 0.3))
        return own | _power(dice, 0.8) | {"controllable": True, "name": "free"} | more

    pp.create_sgen(net, b, **free(id_q_capability_characteristic=0))
    gen = free(id_q_capability_characteristic=1) | dice(
        min_vm_pu=(0.9, 0.98), max_vm_pu=(1.001, 1.01)
    )
    pp.create_gen(net, c, **{key: value for key, value in gen.items() if key != "q_mvar"})
    pp.create_load(net, a, **free())
    store = dice(sn_mva=(3, 4), max_e_mwh=(20, 30), min_e_mwh=(0, 1), soc_percent=(40, 60))
    store |= dice(efficiency_percent=(90, 99), **{"self-discharge_percent_per_day": (0, 1)})
    pp.create_storage(net, c, **free(**dice(min_p_mw=(-1, -0.5))), **store)
    curves = {"id_q_capability_curve": [0, 0, 1, 1], "p_mw": [0, 2, 0, 2]}
    curves |= {
        "q_min_mvar": dice.rng.uniform(-0.3, 0, 4),
        "q_max_mvar": dice.rng.uniform(0, 0.3, 4),
    }
    net["q_capability_curve_table"] = pd.DataFrame(curves)
    for table in ("sgen", "gen"):
        net[table]["curve_style"] = "straightLineYValues"
    create_q_capability_characteristics_object(net)
    for table, index in (("sgen", 0), ("gen", 0), ("load", 1), ("storage", 0)):
        sign = 1 if table.endswith("gen") else -1
        if seed % 2 and sign > 0:  # runopp takes either parabolas or segments
            knee, slopes = dice.rng.uniform(0.4, 0.9), sorted(dice.rng.uniform(60, 200, 2))
            pp.create_pwl_cost(net, index, table, [[0, knee, slopes[0]], [knee, 2, slopes[1]]])
        else:
            terms = sign * dice.rng.uniform([60, 0, 10], [200, 9, 60]) * [1, *2 * [1 - seed % 2]]
            pp.create_poly_cost(net, index, table, *terms[:2], cp2_eur_per_mw2=terms[2])
    return net


def simbench(seed):
    """With three days of profiles, on the second of which the clocks change."""
    dice = Dice(seed)
    net, (top, end) = _empty(dice, [0.4, 0.4])
    pp.create_ext_grid(net, top)
    _line(net, dice, top, end)
    pp.create_load(net, end, profile="H0", **_power(dice, 0.05))
    pp.create_sgen(net, end, profile="PV3", **_power(dice, 0.03))
    pp.create_storage(net, end, max_e_mwh=np.nan, profile="S1", **_power(dice, 0.01))
    first = ("2016-03-26", "2016-10-29")[seed % 2]
    times = pd.date_range(first, periods=288, freq="15min", tz="Europe/Berlin")
    columns = {"load": ["H0_pload", "H0_qload"], "renewables": ["PV3"], "storage": ["S1"]}
    net["profiles"] = {
        key: pd.DataFrame(dice.rng.random((288, len(names))), columns=names).assign(
            time=times.strftime("%d.%m.%Y %H:%M")
        )
        for key, names in columns.items()
    }
    return net
