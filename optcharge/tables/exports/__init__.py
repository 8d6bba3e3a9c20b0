"""A table in the forms that other tools take."""
