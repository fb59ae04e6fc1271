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
    "substation": ("schedule", "Import at the substation, and its cost less what export earns."),
    "exchange": ("schedule", "Exchange with the grid, and the price."),
    "losses": ("schedule", "Losses, battery power and stored energy."),
    "curtailment": ("schedule", "PV power that is available, delivered and curtailed."),
    "var": ("schedule", "Reactive power of all inverters together."),
    "controls": ("operation", "The positions of the taps and capacitors that move most."),
    "flexible": ("operation", "What vehicles and flexible loads draw, scheduled and left alone."),
    "shed": ("operation", "The load that is served, and the load that is shed."),
    "each_substation": ("operation", "Import at each substation."),
    "against_angle": (
        "angles",
        "Each substation's import, and the cost, against the added source's angle. Bands span the "
        "horizon, and the bars mark the angles at which neither exports.",
    ),
    "voltage": ("voltage", "The extreme voltages over time, and all voltages in the worst period."),
    "bus_voltage": ("voltage", "The voltage at a node that has a limit of its own."),
    "violations": ("violations", "By how much the schedule misses each limit."),
    "unbalance": (
        "unbalance",
        "The highest voltage unbalance, neutral voltage and neutral current.",
    ),
    "loading": ("loading", "The highest loading over time, and the most loaded branches."),
    "duration": ("long_horizon", "For how many hours each quantity is at least this high."),
    "day_by_hour": ("long_horizon", "Each quantity by day and time of day."),
    "feeder": (
        "network",
        "The feeder, coloured by each kind of limit that binds, or else by the nearest voltage "
        "limit.",
    ),
    "feeder_loading": ("network", "The feeder, coloured by each branch's highest loading."),
    "nodal_price": ("network", "The feeder, coloured by nodal price in the dearest period."),
    "investments": ("planning", "What is built, on the feeder's map. Areas go with power."),
    "investment_cost": (
        "planning",
        "A year's cost of operation and capital, against building nothing.",
    ),
    "hosting": ("planning", "The feeder, coloured by each bus's hosting capacity."),
    "envelopes": (
        "envelopes",
        "The customers' limits beside their forecast load: the mean, and the range among them.",
    ),
    "scenarios": ("uncertainty", "The scenarios' fan around the schedule that they share."),
    "plan": ("uncertainty", "What was planned on the forecast, against what happened."),
    "convergence": (
        "convergence",
        "Residuals, ρ or DDP's complementarity, and the schedule's objective by iteration.",
    ),
    "boundaries": ("convergence", "Power and voltage at the areas' boundaries in period 1."),
    "time_against_periods": ("scaling", "Solve time and iterations against the number of periods."),
    "time_against_rho": ("scaling", "Solve time and iterations against the first ρ."),
}
# These take a result with all of its scenarios. The others get each scenario as a series.
OF_WHOLE_RESULTS = (
    *("against_angle", "feeder", "feeder_loading", "nodal_price", "investments", "investment_cost"),
    *("hosting", "scenarios", "convergence", "boundaries"),
    *("time_against_periods", "time_against_rho"),
)
# What the workflow always writes for a study, if its config lists no figures.
STANDARD = (
    *("inputs", "batteries", "substation", "var", "voltage"),
    *("feeder", "nodal_price", "convergence"),
)
NOTICE = "mpopf: nothing to draw"  # marks a figure, and its PNG file, that says only this
