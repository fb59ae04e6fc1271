"""The kinds of figure, with what each shows. Importing this draws nothing and loads no library."""

# The module that draws it, and its caption.
KINDS = {
    "inputs": ("schedule", "Load, PV and price."),
    "batteries": ("schedule", "Power and stored energy of all batteries together."),
    "each_battery": ("schedule", "Power and stored energy of the largest batteries."),
    "charge_against_discharge": (
        "schedule",
        "Charging against discharging power, by battery and period.",
    ),
    "substation": ("schedule", "Import at the substation, and its cost."),
    "exchange": ("schedule", "Exchange with the grid, and the price."),
    "losses": ("schedule", "Losses, battery power and stored energy."),
    "var": ("schedule", "Reactive power of all inverters together."),
    "controls": ("operation", "The positions of the taps and capacitors that move most."),
    "flexible": ("operation", "What vehicles and flexible loads draw, scheduled and left alone."),
    "each_substation": ("operation", "Import at each substation."),
    "against_angle": (
        "angles",
        "Each substation's import, and the cost, against the added source's angle. Bands span the "
        "horizon, and the bars mark the angles at which neither exports.",
    ),
    "voltage": ("voltage", "The extreme voltages over time, and all voltages in the worst period."),
    "bus_voltage": ("voltage", "The voltage at a node that has a limit of its own."),
    "violations": ("violations", "By how much the schedule of least violation misses each limit."),
    "feeder": ("network", "The feeder, coloured by each bus's lowest voltage."),
    "nodal_price": ("network", "The feeder, coloured by nodal price in the dearest period."),
    "convergence": (
        "convergence",
        "Residuals, ρ or DDP's complementarity, and the schedule's objective by iteration.",
    ),
    "boundaries": ("convergence", "Power and voltage at the areas' boundaries in period 1."),
    "time_against_periods": ("scaling", "Solve time and iterations against the number of periods."),
    "time_against_rho": ("scaling", "Solve time and iterations against the first ρ."),
}
STANDARD = (
    "inputs",
    "batteries",
    "substation",
    "var",
    "voltage",
    "feeder",
    "nodal_price",
    "convergence",
)
