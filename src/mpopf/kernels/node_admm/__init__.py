"""The closed-form updates of `temporal-neighbour`."""
