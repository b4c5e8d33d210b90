import pytest

from svddp.experiments.studies.summaries import mean_and_deviation


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ([1.0, 2.0], "1.5 ± 0.5"),
        ([1234.0, 21111.0], "11170 ± 9900"),
        ([1e7, 3e7], "2e+07 ± 1e+07"),
        ([], "-"),
    ],
)
def test_a_mean_and_its_deviation_are_written_alike(values, text):
    assert mean_and_deviation(values) == text
