import pytest

import certune


def test_a_row_of_units_and_a_pair_in_the_other_order(tmp_path):
    path = tmp_path / "rig.csv"
    path.write_text("Phase;Magnitude;Frequency\ndeg;dB;rad/s\n90;20;0,5\n180;0;2\n")
    (found,) = certune.load_responses(path)
    assert found.frequencies.tolist() == [0.5, 2]
    assert found.response(found.frequencies).ravel() == pytest.approx([10j, -1])


def test_a_comma_that_may_group_thousands_is_not_guessed(tmp_path):
    path = tmp_path / "rig.csv"
    path.write_text("omega;real;imag\n500;1;0\n1,500;1;0\n")
    with pytest.raises(certune.InputError, match="decimals or thousands"):
        certune.load_responses(path)
