import pytest

from rerand import limits
from rerand.record.formats import FORMAT_1
from rerand.stats import Design, bit_planes
from rerand.stats.design import workload
from rerand.stats.design.allowances import CAP_PER_BUDGET
from tests.support import data
from tests.support.many_arms import arms_at


@pytest.mark.parametrize("weights", [(1, 1), (2, 1), (1, 1, 1, 1), (1,) * 5])
def test_the_largest_cohort_is_the_last_whose_draws_fit_the_record(weights):
    keys = {"edition": 2, "arms": arms_at(*weights), "balance": {"budget": limits.BUDGET}}
    design = Design.model_validate(data.design(**keys))

    def record_bytes(size):
        return FORMAT_1.draws(size, len(design.slots)).draw_bytes * CAP_PER_BUDGET * limits.BUDGET

    largest = workload.largest_cohort(design)
    assert record_bytes(largest) <= limits.RECORD_BYTES < record_bytes(largest + 1)


@pytest.mark.parametrize(("weights", "most"), [((2, 1), 40_000), ((1, 1, 1), 20_000)])
def test_the_reference_set_is_of_arms_and_not_of_slots(weights, most):
    keys = {"edition": 2, "arms": arms_at(*weights), "analysis": {"replicates": 100_000}}
    assert workload.most_subjects(Design.model_validate(data.design(**keys))) == most
    planes, width = bit_planes.packed_shape(most, len(weights))
    assert 100_000 * planes * width * 8 == limits.REFERENCE_CELLS


@pytest.mark.parametrize(("weights", "largest"), [((1, 1), 625), ((2, 1), 312), ((1,) * 8, 89)])
def test_more_slots_leave_room_for_fewer_subjects_in_the_same_work(weights, largest):
    most = {"balance": {"budget": limits.BUDGET}, "analysis": {"replicates": limits.REPLICATES}}
    design = Design.model_validate(data.design(edition=2, arms=arms_at(*weights), **most))
    assert workload.largest_cohort(design) == largest
