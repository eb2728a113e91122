"""`LifeTable`: one cause's hazard is the population's, times a multiplier (Esteve et al. 1990)."""

from bayescr.mechanisms.life_table.bound_mechanism import BoundLifeTable
from bayescr.mechanisms.life_table.declaration import LifeTable

__all__ = ["BoundLifeTable", "LifeTable"]
