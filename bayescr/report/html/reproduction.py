"""What a reader needs to repeat a report's fit."""

from __future__ import annotations

import re
from dataclasses import asdict

from bayescr.estimands.bayesian.posterior import Posterior
from bayescr.report.html.document import Code, Section
from bayescr.spec import serial
from bayescr.spec.sampling import Imported, Sampling

_LONG_TEXT = re.compile(r'(?<=^table = )""".*?"""$', re.DOTALL | re.MULTILINE)


def _call(sampling: Sampling | Imported) -> str:
    """Return the Python code that repeats the sampling."""
    if isinstance(sampling, Imported):
        return (
            "import pymc as pm\n"
            "with model.pymc():\n"
            "    # Add here what was added, and give the sampler's own settings.\n"
            f"    idata = pm.sample({sampling.draws}, chains={sampling.chains})\n"
            "model.from_pymc(idata)"
        )
    settings = asdict(sampling)
    is_nuts = sampling.method in ("nuts", "pymc")
    for unused in ["progress", *(() if is_nuts else ("tune", "target_accept"))]:
        del settings[unused]
    return f"model.fit({', '.join(f'{name}={value!r}' for name, value in settings.items())})"


def section(posterior: Posterior, study: str) -> Section:
    """Return the "To reproduce" section. `study` is the code of any sensitivity analysis."""
    opening = "from bayescr import *\nmodel = Model.from_spec('model.toml', data)"
    lines = [opening, _call(posterior.sampling), study]
    versions = ", ".join(map(" ".join, posterior.record.versions.items()))
    stated = serial.to_toml(posterior.spec, posterior.cohort.run)
    shown = _LONG_TEXT.sub('"life_table.csv"', stated)
    beside = ", and the life table as life_table.csv" * (shown != stated)
    blocks = [
        f"Save this specification as model.toml{beside}:",
        Code(shown),
        "Then run:",
        Code("\n".join(lines).strip()),
        f"Versions: {versions}.",
    ]
    return Section("To reproduce", blocks)
