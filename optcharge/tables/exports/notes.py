"""What every export says of the table that it holds."""

from optcharge.tables.table import Table


def cell_name(table: Table) -> str:
    return str(table.inputs.get("problem", {}).get("cell", {}).get("name", "unnamed cell"))


def conditions(table: Table) -> list[str]:
    """The envelope, as lines made of our own words and numbers alone."""
    envelope = table.envelope
    lines = {
        "ambient at plug-in {:g} to {:g} degC, with the cell relaxed and at that temperature": envelope.ambient_degc,
        "any SOC from {:g} up": (envelope.soc_start,),
        "resistance {:g} to {:g} and capacity {:g} to {:g} times the model's": (
            *envelope.resistance_scale,
            *envelope.capacity_scale,
        ),
        "SOC read to within {:g}, and the surface temperature to within {:g} K": (
            envelope.soc_error,
            envelope.sensor_error_k,
        ),
        "a new current every {:g} s": (table.period_s,),
    }
    return [text.format(*figures) for text, figures in lines.items()]
