"""The key under which NUTS's compiled model is kept on disk."""

import subprocess
import sys

KEYS = """
import bayescr as bcr
from bayescr.posterior.density import Density
from bayescr.posterior.pymc.graph import Inputs
from bayescr.samplers import compiling
from hashlib import sha256

compiling._c_function = lambda source, signature, names, key: sha256(key.encode()).hexdigest()
for mechanisms in ([bcr.Misattribution("other", "prostate", bcr.Beta(8, 140))], []):
    model = bcr.simulate.registry({subjects}, seed=1).model(mechanisms=mechanisms)
    target = Density(model._cohort).log_posterior(exact=False)
    print(compiling._compile(Inputs(target.prior, target.hazards, target.tables)))
"""


def test_the_key_follows_the_kind_of_model_and_not_the_process_or_the_data():
    first, second = (
        subprocess.run(
            [sys.executable, "-c", KEYS.format(subjects=subjects)], capture_output=True, check=True
        ).stdout.split()
        for subjects in (300, 400)
    )
    assert first == second and len(set(first)) == 2
