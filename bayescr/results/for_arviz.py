"""Draws that both generations of ArviZ take.

From 1.0 it wants a `DataTree`, and before that its `InferenceData`.
"""

from __future__ import annotations

from importlib import metadata
from typing import Any

import xarray as xr

from bayescr.errors import SpecError

_FEWEST_DRAWS = 25  # a fifth of which are the five that Pareto smoothing needs in a tail
_OLD_NAMES = {  # in the order that ArviZ 0.23 relies on
    "elpd_loo": "elpd",
    "se": "se",
    "p_loo": "p",
    "n_samples": "n_samples",
    "n_data_points": "n_data_points",
    "warning": "warning",
    "loo_i": "elpd_i",
}


def _is_old() -> bool:
    return metadata.version("arviz").startswith("0.")


def leave_one_out(tree: xr.DataTree) -> Any:
    """Run PSIS-LOO, and return it as the record that the installed `arviz.compare` takes."""
    from arviz_stats import loo

    sizes = tree["log_likelihood"].sizes
    if (draws := sizes["chain"] * sizes["draw"]) < _FEWEST_DRAWS:
        raise SpecError(
            f"Leaving one out needs at least {_FEWEST_DRAWS} draws, not {draws}. Raise draws, here "
            "and in the fit."
        )
    found = loo(tree, reff=1.0, pointwise=True)
    if not _is_old():
        return found
    import arviz

    fields = {old: getattr(found, new) for old, new in _OLD_NAMES.items()} | vars(found)
    return arviz.ELPDData(data=list(fields.values()), index=list(fields))


def for_arviz(tree: xr.DataTree) -> xr.DataTree:
    """Return a tree that the installed ArviZ takes: before 1.0, it poses as `InferenceData`."""
    if not _is_old():
        return tree
    import arviz

    arviz.InferenceData.register(_Tree)
    return _Tree.from_dict(tree.to_dict())


class _Tree(xr.DataTree):
    """Still a tree, but with the little of `InferenceData` that ArviZ's functions use."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        is_group = isinstance(found, xr.DataTree) and key in self.children
        return _Group.of(found) if is_group else found

    def __getattr__(self, name: str) -> Any:
        is_group = not name.startswith("_") and name in self.children
        return self[name] if is_group else super().__getattr__(name)

    @property
    def groups(self) -> _Paths:
        """The groups' paths, which can also be called to give their names."""
        return _Paths(super().groups)

    @property
    def _groups_all(self) -> list[str]:
        return self.groups()


class _Group(xr.Dataset):
    """The dataset that ArviZ expects, which still answers as a tree's node, and writes through."""

    __slots__ = ("_node",)

    @classmethod
    def of(cls, node: xr.DataTree) -> _Group:
        """Wrap a tree's node."""
        dataset = node.to_dataset()
        group = cls(dataset.data_vars, dataset.coords, dataset.attrs)
        group._node = node
        return group

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if hasattr(self, "_node"):
            self._node[key] = value

    def to_dataset(self) -> xr.Dataset:
        """Return a plain dataset, as a tree's node does."""
        return xr.Dataset(self.data_vars, self.coords, self.attrs)

    dataset = ds = property(to_dataset)


class _Paths(tuple[str, ...]):
    """A tree's groups are a tuple of paths, and `InferenceData`'s a method that gives names."""

    def __call__(self) -> list[str]:
        return [path.removeprefix("/") for path in self if path != "/"]
