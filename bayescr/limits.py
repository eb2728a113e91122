"""Size limits. Each is far above real use, and is checked before the memory is allocated."""

from bayescr.errors import SpecError

SUBTYPES = 1024
LATENT_CLASSES = 64
GAP_COMBINATIONS = 20_000  # of one subject's missing values
GAP_CELLS = 300_000_000  # those of all rows, times the design's columns
INTERVALS = 200
FACTOR_LEVELS = 500
STRATUM_PARAMETERS = 500  # strata, if a mechanism or a ratio of baselines has parameters in each
CAUSES = 100
DESIGN_COLUMNS = 1000
POSTERIOR_PARAMETERS = 5000
POINTWISE_VALUES = 250_000_000
BACKGROUND_CELLS = 100_000_000  # groups x ages x years of birth
REVIEWED_CAUSES = 12
GROUPS = 1000  # of standardised curves
SCENARIOS = 10_000
DECOMPRESSED_BYTES = 2 * 2**30
PERIODS = 500  # of all time-varying effects together
DESIGN_CELLS = 1_000_000_000  # rows, as they are split at those periods, times columns
TIMES = 100_000
NEWDATA_ROWS = 10_000_000
PROFILES = 100_000
NONPARAMETRIC_GROUPS = 10_000
CURVE_VALUES = 200_000_000  # groups x rows x outcomes x times
CHAINS = 1000
DRAWS = 2_000_000  # of all chains, and as many again for their warm-up
DRAWN_VALUES = 1_000_000_000  # draws x parameters, or draws x a curve's values
MORTALITY_CELLS = 500_000_000  # years x ages x stages x treatments x lead times
REPLICATES = 1_000_000
LISTED = 1_000_000  # values in any other list


def check(count: float, limit: int, what: str, cure: str) -> None:
    """Refuse a size past its limit. `what` names what is counted, in the plural."""
    if count > limit:
        raise SpecError(
            f"There would be {count:,.0f} {what}, more than the limit of {limit:,}. {cure}"
        )
