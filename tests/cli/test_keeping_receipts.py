import json

import pytest

from rerand.cli.receipt_folder import ReceiptFolder

RECEIPT = {"log": "study", "cohort": 2, "head": "ab" * 32, "time": "2026-01-01T00:00:00.000000Z"}


def test_the_receipt_is_saved_before_anything_is_printed(tmp_path):
    def fail(_):
        raise BrokenPipeError

    with pytest.raises(BrokenPipeError):
        ReceiptFolder("study", tmp_path).keep_and_show({"receipt": RECEIPT}, False, fail)
    assert json.loads((tmp_path / "cohort-2-abababab.json").read_text()) == RECEIPT
