import pytest

from tests import cases
from volstream.indices.errors import InputError
from volstream.state.csv_files import csv_text, write_files


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", "\t=1", "  =1"])
def test_text_cannot_run_as_a_formula_but_numbers_stay_numbers(text):
    assert cases.rows(csv_text(("a", "b"), [(text, -0.5)])) == [{"a": f"'{text}", "b": "-0.5"}]


def test_a_failed_write_leaves_earlier_files_whole(tmp_path):
    write_files(tmp_path, {"levels.csv": "old"})
    (tmp_path / "report.html").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        write_files(tmp_path, {"levels.csv": "new", "report.html": "new"})
    assert (tmp_path / "levels.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["levels.csv", "report.html"]
