"""`LifeTable`: one cause's hazard is the population's, times a multiplier (Esteve et al. 1990)."""

from bayescr.mechanisms.life_table.declaration import LifeTable
from bayescr.mechanisms.life_table.reading import BoundLifeTable

__all__ = ["BoundLifeTable", "LifeTable"]
