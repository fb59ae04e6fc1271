"""Gens that act as a source, or that an optimal power flow dispatches, as grids and sgens."""

from mpopf.case.table import Row
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.elements import Element, every, in_service, set_cell
from mpopf.readers.pandapower.net import Net, append

_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def replace_gens(net: Net, notes: Notes) -> None:
    """Those that are left hold a voltage."""
    for gen in in_service(net, "gen"):
        row: Row = {"name": gen.text("name") or None, "bus": gen.bus(), "in_service": True}
        row |= {column: gen.number(column) for column in _LIMITS if gen.text(column)}
        if gen.flag("slack"):
            notes.add(
                "A slack gen is taken as an ext_grid, which holds its vm_pu", f"gen {gen.index}"
            )
            row |= {"vm_pu": gen.number("vm_pu"), "va_degree": 0.0, "slack_weight": 1.0}
            _replace(net, gen, "ext_grid", row)
        # pandapower marks every new gen controllable, so only a range shows that it is meant.
        elif gen.flag("controllable") and {"min_p_mw", "max_p_mw"} <= row.keys():
            notes.add("A controllable gen is taken as an sgen", f"gen {gen.index}")
            row |= {"p_mw": gen.number("p_mw") * gen.number("scaling", 1), "q_mvar": 0.0}
            _replace(net, gen, "sgen", row | {"scaling": 1.0, "controllable": True, "type": "wye"})


def _replace(net: Net, gen: Element, table: str, row: Row) -> None:
    (new,) = append(net, table, [row])
    set_cell(net, ("gen", gen.index, "in_service"), False)
    for cost in (*every(net, "poly_cost"), *every(net, "pwl_cost")):
        if (cost.text("et"), cost.bus("element")) == ("gen", gen.index):
            set_cell(net, (cost.table, cost.index, "et"), table)
            set_cell(net, (cost.table, cost.index, "element"), new)
    # As in runopp, its voltage limits hold at its bus, where they are the tighter ones.
    for bus in (one for one in every(net, "bus") if one.index == gen.bus()):
        for column, tighter, none in (("min_vm_pu", max, 0), ("max_vm_pu", min, 2)):
            limit = tighter(gen.number(column, none), bus.number(column, none))
            set_cell(net, ("bus", bus.index, column), float(limit))
