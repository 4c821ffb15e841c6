import pytest


@pytest.mark.parametrize("options", [[], ["dmot-1234", "--folder=monday"], ["--folder="]])
def test_a_fetch_takes_either_a_job_or_a_folder(dmot, options):
    code, _, err = dmot("jobs", "fetch", *options, "--address=ray://refused-without-a-call")
    assert (code, "either a job's id or --folder" in err) == (2, True)
