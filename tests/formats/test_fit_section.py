import pytest

from jaxsdad import InputError, Noise, Prior, load_study


def settings_of(tmp_path, text):
    path = tmp_path / "study.toml"
    path.write_text(f'model = "two-step"\n[fit]\nparameters = ["r_max"]\n{text}')
    return load_study(path).settings["fit"]


def test_noise_for_all_outputs_and_for_single_ones(tmp_path):
    assert settings_of(tmp_path, 'noise = "shared"').noise == Noise(shared=True)
    assert settings_of(tmp_path, "noise = 2").noise == Noise(2)
    table = '[fit.noise]\ndistribution = "laplace"\nNO3 = 0.5\nNO2 = { kind = "log", floor = 1 }'
    assert settings_of(tmp_path, table).noise == {
        "NO3": Noise(0.5, distribution="laplace"),
        "NO2": Noise(kind="log", distribution="laplace", floor=1),
        "N2": Noise(distribution="laplace"),
    }


def test_priors(tmp_path):
    table = '[fit.priors]\nr_max = { distribution = "log-normal", median = 1, sigma = 0.5 }'
    assert settings_of(tmp_path, table).priors == {"r_max": Prior("log-normal", 1, 0.5)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start = 3", "unknown key 'start'. Did you mean 'starts'"),
        ('local = ["kno2"]', "local: unknown parameter 'kno2'. Did you mean 'k_no2'"),
        ('noise = "sharde"', "Did you mean 'shared'"),
        ("noise = true", "noise: sigma is True, which is not a number"),
        ("noise = [1]", "not a number"),
        ("noise = { no3 = 1 }", "Did you mean 'NO3'"),
        ("noise = { NO3 = 0 }", "noise: NO3: sigma is 0"),
        ('noise = { NO3 = "0.1 * NO3" }', "A formula goes in"),
        ("noise = { NO3 = { floor = 1 } }", "additive noise has no floor"),
        ("priors = { r_max = { median = 1 } }", "priors.r_max: a normal prior needs"),
        ("priors = { K_no3 = { median = 1, sigma = 1 } }", "unknown fitted parameter 'K_no3'"),
        ("iterations = -1", "iterations is -1"),
    ],
)
def test_faults_name_their_place(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"study\.toml: fit: .*{message}"):
        settings_of(tmp_path, text)


def test_a_plants_outputs_need_no_quotes(tmp_path):
    (tmp_path / "lab.csv").write_text("t,nitrate\n0,9\n1,4\n2,2\n")
    (tmp_path / "study.toml").write_text("""
        model = "two-step"
        reactor = { type = "network", duration = 2, tanks.first.volume = 1, tanks.last.volume = 2 }
        [fit]
        parameters = ["r_max"]
        noise = { first.NO3 = 0.5, last.NO2.kind = "log" }
        [[experiments]]
        data = "lab.csv"
        time = "t"
        columns.first.NO3 = "nitrate"
        initial.first.NO3 = 9
    """)
    study = load_study(tmp_path / "study.toml")
    assert study.settings["fit"].noise == {"first.NO3": Noise(0.5), "last.NO2": Noise(kind="log")}
    assert study.experiments[0].initial == {"first.NO3": 9}
    assert [series.output for series in study.experiments[0].series] == ["first.NO3"]
