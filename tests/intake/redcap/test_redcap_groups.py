"""The unique names of data access groups, against the design's sites."""

import pytest

from tests.support.reading import choice, design, faults, number, read

INFIRMARIES = ["Royal Infirmary of Edinburgh", "Royal Infirmary of Glasgow"]


def export(group):
    return f"id,redcap_data_access_group,age\n1,{group},50"


def with_sites(*sites):
    return design(number("age"), site_column="site", sites=list(sites))


@pytest.mark.parametrize(
    ("site", "group"),
    [
        ("01 - Leeds", "01_leeds"),
        ("01 - Leeds", "01__leeds"),
        ("Royal Infirmary of Edinburgh", "royal_infirmary_of"),
        ("03, Castle Bridge Hospital", "03_castle_bridge_h"),
        ("03 - Castle Bridge Hospital", "03_castle_bridge_h"),
        ("03 - Castle Bridge Hospital", "03__castle_bridge"),
        ("Hôpital Saint-Éloi", "hpital_saintloi"),
        ("Zürich", "zurich"),
        ("北京", "692e92669c"),
    ],
)
def test_a_group_matches_its_site(site, group):
    assert read(with_sites("York", site), export(group)).subjects[0].site == site


@pytest.mark.parametrize(
    ("sites", "group"),
    [
        (INFIRMARIES, "royal_infirmary_of"),
        (INFIRMARIES, "royal_infirmary_ofb"),
        (["York", INFIRMARIES[1]], "royal_infirmary_ofb"),
        (["Site 1.1", "Site 11"], "site_11"),
    ],
)
def test_a_name_that_groups_share_is_never_guessed(sites, group):
    cause = faults(with_sites(*sites), export(group))[2, "site"]
    assert "more than one data access group" in cause
    assert sites[1] in cause


def test_aliases_settle_a_shared_name():
    aliases = {INFIRMARIES[0]: ["royal_infirmary_ofb"], INFIRMARIES[1]: ["royal_infirmary_of"]}
    plan = design(choice("site", *INFIRMARIES, level_aliases=aliases), site_column="site")
    for site, (group,) in aliases.items():
        assert read(plan, export(group)).subjects[0].site == site


@pytest.mark.parametrize("typed", ["12", "royal_infirm", "yorkk"])
def test_nothing_else_matches(typed):
    found = faults(with_sites("1.2", "York", INFIRMARIES[0]), export(typed))
    assert found[2, "site"].startswith("Unknown level")
