"""The names that `physics` takes from `optcharge.tables.envelope`."""

from optcharge.tables.envelope import JUST_BELOW_K, JUST_BELOW_SOC, as_case

__all__ = ["JUST_BELOW_K", "JUST_BELOW_SOC", "as_case"]
