from tests import chaos


def test_a_short_run_under_random_faults_loses_nothing(tmp_path):
    tally = chaos.run(tmp_path, count=12, seed=1)
    assert (tally.lost, tally.duplicated, tally.corrupt) == (0, 0, 0)
    assert tally.faults > 0
    assert (tally.succeeded, tally.failed) == (12, 0)
    assert tally.held
