"""What becomes of each table, column, controller and option of a pandapower net.

Each is read, irrelevant to a power flow and its optimum, or not modelled. `unread.py` names what
a net sets of the third kind, and whatever is missing here.
"""

from typing import NamedTuple


class Uses(NamedTuple):
    read: frozenset[str]
    irrelevant: frozenset[str]
    not_modelled: frozenset[str]

    @property
    def known(self) -> frozenset[str]:
        return self.read | self.irrelevant | self.not_modelled


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _uses(read: str, irrelevant: str = "", not_modelled: str = "") -> Uses:
    return Uses(_words(read), _words(irrelevant), _words(not_modelled))


def _each(pattern: str, parts: str) -> str:
    return "".join(f" {pattern.replace('*', part)} " for part in parts.split())


# In any table: what pandapower, SimBench and the converters keep to tell elements apart.
LABELS = _words(
    "name std_type type zone geo geodata coords description subnet voltLvl substation phys_type "
    "origin_id origin_class chr_name for_name sernum equipment "
    "folder_id pf_name pf_converged line_idx"
)
_RANGES = "controllable min_p_mw max_p_mw min_q_mvar max_q_mvar "
_CURVE = "reactive_capability_curve id_q_capability_characteristic "
_TAP = "side neutral min max step_percent step_degree pos changer_type"
_TAPS = _each("tap_*", _TAP) + "tap_dependency_table id_characteristic_table "
_LEGS = "name bus type scaling in_service" + _each("p_*_mw q_*_mvar", "a b c")
_SHORT_CIRCUIT = "oltc pt_percent power_station_unit "
_SIMBENCH_TAPS = "autoTap autoTapSide autoTapSetp "

COLUMNS = {
    "bus": _uses("vn_kv in_service min_vm_pu max_vm_pu geo"),
    "ext_grid": _uses(
        "bus vm_pu va_degree in_service min_p_mw max_p_mw min_q_mvar max_q_mvar "
        "s_sc_max_mva rx_max x0x_max r0x0_max",
        "slack_weight s_sc_min_mva rx_min x0x_min r0x0_min sn_mva p_disp_mw profile",
        "controllable",
    ),
    "line": _uses(
        "from_bus to_bus length_km parallel df max_i_ka max_loading_percent in_service alpha "
        "temperature_degree_celsius r0_ohm_per_km x0_ohm_per_km c0_nf_per_km "
        "r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km",
        "endtemp_degree",
        "g0_us_per_km tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m "
        "air_temperature_degree_celsius reference_temperature_degree_celsius emissivity "
        "solar_radiation_w_per_sq_m solar_absorptivity r_theta_kelvin_per_mw mc_joule_per_m_k",
    ),
    "trafo": _uses(
        "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent "
        "shift_degree parallel df max_loading_percent in_service leakage_resistance_ratio_hv "
        "leakage_reactance_ratio_hv vector_group vk0_percent vkr0_percent mag0_percent mag0_rx "
        "si0_hv_partial xn_ohm rn_ohm " + _TAPS + _each("tap2_*", _TAP),
        _SHORT_CIRCUIT,
        "tap_dependent_impedance tap_phase_shifter vk_percent_characteristic "
        "vkr_percent_characteristic tap_set_vm_pu " + _SIMBENCH_TAPS,
    ),
    "trafo3w": _uses(
        _each("*_bus sn_*_mva vn_*_kv vk_*_percent vkr_*_percent", "hv mv lv")
        + "pfe_kw i0_percent shift_mv_degree shift_lv_degree max_loading_percent in_service "
        "loss_side tap_at_star_point " + _TAPS,
        "vector_group " + _SHORT_CIRCUIT + _each("vk0_*_percent vkr0_*_percent", "hv mv lv"),
        "tap_dependent_impedance " + _SIMBENCH_TAPS,
    ),
    "impedance": _uses(
        "from_bus to_bus sn_mva in_service" + _each("*_pu *0_pu", "rft xft rtf xtf gf bf gt bt")
    ),
    "switch": _uses("bus element et closed z_ohm", "", "in_ka"),
    "shunt": _uses(
        "bus p_mw q_mvar vn_kv step max_step in_service step_dependency_table "
        "id_characteristic_table"
    ),
    "load": _uses(
        "name bus p_mw q_mvar scaling type in_service profile "
        + _RANGES
        + _each("const_z_*_percent const_i_*_percent", "p q"),
        "sn_mva",
    ),
    "sgen": _uses(
        "name bus p_mw q_mvar sn_mva scaling type in_service profile " + _RANGES + _CURVE,
        "curve_style slack_weight current_source k rx generator_type lrc_pu max_ik_ka kappa",
    ),
    "gen": _uses(
        "name bus p_mw vm_pu scaling slack in_service min_vm_pu max_vm_pu " + _RANGES + _CURVE,
        "sn_mva curve_style slack_weight vn_kv xdss_pu rdss_ohm cos_phi pg_percent "
        "power_station_trafo",
        "profile",
    ),
    "storage": _uses(
        "name bus p_mw q_mvar sn_mva scaling in_service soc_percent min_e_mwh max_e_mwh "
        "efficiency_percent self-discharge_percent_per_day profile " + _RANGES
    ),
    "motor": _uses(
        "name bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling in_service",
        "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    ),
    "ward": _uses("name bus ps_mw qs_mvar pz_mw qz_mvar in_service"),
    "asymmetric_load": _uses(_LEGS, "sn_mva" + _each("sn_*_mva", "a b c")),
    "asymmetric_sgen": _uses(_LEGS + "sn_mva", "current_source", _each("sn_*_mva", "a b c")),
    "poly_cost": _uses(
        "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
        "",
        "cq0_eur cq1_eur_per_mvar cq2_eur_per_mvar2" + _each("redispatch_*_eur_per_mw", "up down"),
    ),
    "pwl_cost": _uses("element et power_type points"),
    "trafo_characteristic_table": _uses(
        "id_characteristic step voltage_ratio angle_deg vk_percent vkr_percent"
        + _each("vk_*_percent vkr_*_percent", "hv mv lv")
    ),
    "shunt_characteristic_table": _uses("id_characteristic step p_mw q_mvar"),
    "controller": _uses("object in_service order level", "initial_run recycle"),
}

# Without these a power flow would be another one, so a net that has any in service is refused.
REFUSED = {
    "xward": "model it as a ward",
    **dict.fromkeys(
        sorted(
            _words("dcline svc ssc tcsc vsc b2b_vsc bi_vsc vsc_stacked vsc_bipolar")
            | {"line_dc", "load_dc", "source_dc"}
        ),
        "take it out of service",
    ),
}

# The net's own entries: its tables, and what it states of itself.
ENTRIES = _uses(
    " ".join(COLUMNS) + " name f_hz sn_mva format_version version user_pf_options profiles "
    "characteristic q_capability_characteristic",
    "converged OPF_converged std_types measurement group bus_dc substation loadcases "
    "output_writer bus_geodata line_geodata q_capability_curve_table trafo_characteristic_spline "
    "shunt_characteristic_spline",
    " ".join(REFUSED) + " protection",
)

CONTROLLERS = _uses(
    "ConstControl DiscreteTapControl ContinuousTapControl DiscreteShuntController "
    "VmSetTapControl TapDependentImpedance CharacteristicControl DERController",
    "",
    "PQController BinarySearchControl DroopControl VDroopControl_local DmrControl "
    "TrafoController ShuntController",
)

# Of `user_pf_options`. The irrelevant ones only say how the power flow is solved or reported.
OPTIONS = _uses(
    "trafo_model trafo3w_losses consider_line_temperature switch_rx_ratio voltage_depend_loads "
    "neglect_open_switch_branches",
    "algorithm init init_vm_pu init_va_degree init_results max_iteration tolerance_mva numba "
    "lightsim2grid recycle v_debug only_v_results use_umfpack permc_spec check_connectivity "
    "copy_constraints_to_ppc run_control delta delta_q",
    "calculate_voltage_angles trafo_loading enforce_p_lims enforce_q_lims distributed_slack ac "
    "mode tdpf tdpf_delay_s tdpf_update_r_theta",
)
# What is not modelled changes nothing at these values, or else if it is false or zero.
NEUTRAL_OPTIONS = {
    "calculate_voltage_angles": True,
    "trafo_loading": "current",
    "ac": True,
    "mode": "pf",
    "tdpf_update_r_theta": True,
}
# What a user can do about a column that is not modelled.
ADVICE = {
    "ext_grid.controllable": "runopp would choose the grid's voltage, but here it stays at vm_pu "
    "unless the study states `source_voltage_pu`",
    "trafo.autoTap": "a tap moves if it has a tap_changer_type, and a controller or its name in "
    "`controls.taps`",
}
