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


# Each is the response 10j at 2000 rad/s, and 1 at a higher frequency.
@pytest.mark.parametrize(
    "text",
    [
        "Frequency (krad/s),Gain (decibels),Phase (°)\n2,20,90\n9,0,0",
        "Frequency Log(Hz),Gain (dB),Phase (deg)\n2.50285012731,20,90\n9,0,0",
        "Speed,1\nf (rpm),Attenuation (dB),Phase lag (deg)\n19098.593171,-20,270\n99999,0,0",
        "Freq,Re,Im\nkHz,,\n0.318309886184,0,10\n9,1,0",
        "#,omega,|H|,Gain (dB),Angle (deg),Coherence\n1,2000,10,20,90,1\n2,9000,1,0,0,1",
        "omega,Ref (dBV),Ch2 (dBV),Ch2 phase (deg)\n2000,-6,14,90\n9000,-3,-3,0".replace(
            "Ch2 (", "Ch2 magnitude ("
        ),
        "Freq.\tV(out)\n3.18309886184e+002\t(2.0e+001dB,9.0e+001°)\n9e+003\t(0dB,0°)",
    ],
)
def test_responses_as_instruments_write_them(text, tmp_path):
    (tmp_path / "rig.csv").write_text(text, encoding="utf-8")
    (found,) = certune.load_responses(tmp_path / "rig.csv")
    assert found.frequencies[0] == pytest.approx(2000)
    assert found.values.ravel() == pytest.approx([10j, 1])


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("Hz,Magnitude (dBm),Phase (deg)", "level of a signal"),
        ("Hz,Magnitude (Np),Phase (deg)", "'np' is no unit"),
        ("Hz,Log magnitude,Phase (deg)", "What 'log' means"),
        ("Normalized frequency (Hz),real,imag", "What 'normalized' means"),
        ("Hz,Inverse gain (dB),Phase (deg)", "pairs of columns"),
    ],
)
def test_no_word_of_a_header_is_passed_over(header, cause, tmp_path):
    (tmp_path / "rig.csv").write_text(f"{header}\n1,2,3\n2,3,4")
    with pytest.raises(certune.InputError, match=cause):
        certune.load_responses(tmp_path / "rig.csv")
