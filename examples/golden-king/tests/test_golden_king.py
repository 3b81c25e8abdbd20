"""The models against values worked out from Table 2 and from the soak curve."""

import math

import pytest

import crabsim

# Of the starting numbers, by the groups of Table 2.
COMMERCIAL_MALES, SMALLER_MALES = 1_750_000, 3_400_000
MATURE_FEMALES, IMMATURE_FEMALES = 3_250_000, 2_400_000


@pytest.fixture(scope="module")
def value(tmp_path_factory):
    """Look up a result of the study, run with no survey error and with a half-large fleet added."""
    db = tmp_path_factory.mktemp("golden-king") / "test.duckdb"
    overrides = {"survey.log_sd": 0, "block_replicates": 2, "strategies.half.traps.share": 0.5}
    crabsim.run("golden-king", replicates=2, years=12, overrides=overrides, db=db)
    results = crabsim.sql(
        """SELECT scenario, strategy, year,
            discards / catch_crabs AS discards_per_crab,
            estimated_legal_biomass_t / legal_biomass_t AS bias
        FROM results WHERE replicate = 1""",
        db=db,
    )

    def look_up(column, scenario="steady-soak", strategy="small", year=2000):
        return results.filter(scenario=scenario, strategy=strategy, year=year)[column].item()

    return look_up


def test_every_hook_is_sound():
    crabsim.assert_sound("golden-king")


@pytest.mark.parametrize(
    ("strategy", "commercial", "smaller", "mature", "immature"),
    [
        ("small", 1, 1, 1, 1),
        ("half", 1.505, 2.275, 1.765, 1.845),
        ("large", 2.01, 3.55, 2.53, 2.69),
    ],
)
def test_discards_follow_table_2(value, strategy, commercial, smaller, mature, immature):
    released = SMALLER_MALES * smaller + MATURE_FEMALES * mature + IMMATURE_FEMALES * immature
    expected = 0.35 * released / (COMMERCIAL_MALES * commercial)
    assert value("discards_per_crab", strategy=strategy) == pytest.approx(expected)


def test_only_a_raw_index_mistakes_large_traps_for_more_crabs(value):
    assert value("bias", strategy="large") == pytest.approx(1)
    assert value("bias", strategy="large-raw-index") == pytest.approx(2.01)


@pytest.mark.parametrize(
    ("scenario", "year", "bias"),
    [
        ("steady-soak", 2011, 1),
        ("longer-soak", 2000, 1),
        ("longer-soak", 2005, 1.5 * math.exp(-0.5)),
        ("longer-soak", 2010, 2 / math.e),
        ("longer-soak", 2011, 2 / math.e),
        ("rising-to-peak", 2011, 2 * math.exp(-0.5)),
    ],
)
def test_soak_drift_biases_the_index_and_then_holds(value, scenario, year, bias):
    assert value("bias", scenario=scenario, year=year) == pytest.approx(bias)


def test_the_two_biases_multiply(value):
    both = value("bias", scenario="longer-soak", strategy="large-raw-index", year=2011)
    assert both == pytest.approx(2.01 * 2 / math.e)


def test_a_soak_of_no_time_is_refused(tmp_path):
    with pytest.raises(crabsim.InputError, match="first_days"):
        crabsim.run("golden-king", overrides={"soak.first_days": 0}, db=tmp_path / "test.duckdb")
