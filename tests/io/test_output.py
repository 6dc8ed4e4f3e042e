import pandas as pd
import pytest

from sklearn_crackles.io._output import atomic_file, csv_text


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")

    def fail():
        with atomic_file(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]


def test_text_is_never_a_formula_and_numbers_stay_numbers():
    table = pd.DataFrame(
        {"name": ["=1+1", " @x", "a;-b", "non-IPF"], "n": [-1.5, 2, 3, None]}
    )
    assert csv_text(table) == "name,n\n'=1+1,-1.5\n' @x,2\na;'-b,3\nnon-IPF,\n"
