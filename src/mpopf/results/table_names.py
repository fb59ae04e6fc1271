"""The tables of a result. Importing this loads no library."""

TABLES = (
    *("substation", "batteries", "pv", "buses", "lines", "iterations"),
    *("boundaries", "profiles", "layout"),
)
# Earlier results lack these tables, and a user's own file may have such a name. With their columns:
LATER_TABLES: dict[str, dict[str, type]] = {
    "violations": {
        "period": int,
        **dict.fromkeys(("kind", "name", "phase"), object),
        **dict.fromkeys(("limit", "value"), float),
    },
    "controls": {"period": int, "name": object, "kind": object, "position": int},
    "shed": {"period": int, "name": object, "p_kw": float},
    "binding": {
        "period": int,
        **dict.fromkeys(("kind", "name", "phase"), object),
        **dict.fromkeys(("limit", "price"), float),
    },
    "investments": {
        **dict.fromkeys(("kind", "name", "bus"), object),
        **dict.fromkeys(("kw", "kwh", "cost_per_year"), float),
    },
    "hosting": {
        "bus": object,
        "kw": float,
        **dict.fromkeys(("kind", "name", "phase"), object),
        "period": int,
    },
    "plan": {
        "period": int,
        **dict.fromkeys(("price", "load_kw", "pv_kw", "import_kw", "v_min_pu", "v_max_pu"), float),
    },
    "envelopes": {
        "period": int,
        "name": object,
        **dict.fromkeys(("export_kw", "import_kw", "load_kw"), float),
    },
    "envelope_limits": {
        "period": int,
        **dict.fromkeys(("direction", "kind", "name", "phase"), object),
        "corners": int,
    },
    "flexible": {
        "period": int,
        **dict.fromkeys(("name", "kind", "bus", "phase"), object),
        **dict.fromkeys(("p_kw", "q_kvar", "energy_kwh", "uncontrolled_kw"), float),
    },
}
ALL_TABLES = (*TABLES, *LATER_TABLES)
