import pytest

from hetopt import BadInput, Node
from hetoptd.cli.daemon import main
from hetoptd.server.config.schema import read_config
from hetoptd.server.settings import DaemonArguments, load_settings
from tests.support.credentials import certificate, token

TOKENS = "access: {tokens: [{name: a, file: a, rights: [plan]}]}\n"


@pytest.fixture
def load(tmp_path):
    token(tmp_path, "a")

    def load(text, **arguments):
        (tmp_path / "hetoptd.yaml").write_text(text)
        return load_settings(DaemonArguments(tmp_path / "hetoptd.yaml", **arguments))

    return load


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("limits:\n  solver_tme_s: 3", "line 2: the key limits.solver_tme_s is not known; did you mean solver_time_s"),
        ("limits: {solves: 0}", "limits.solves: should be greater"),
        ("limits: {solves: true}", "limits.solves: "),
        ("limits: {message_mib: 4096}", "limits.message_mib: should be less"),
        ("limits: {solver_time_s: soon}", "limits.solver_time_s: 'soon' is not a duration"),
        ("cache: {tables_mib: -1}", "cache.tables_mib: "),
        ("metrics: unix:/a", "metrics: Prometheus scrapes over TCP"),
        ("metrics: 9747", "metrics: '9747' is not an address"),
        ("inventory: [{nodes: 'a[1-', processors: cpu}]", r"inventory\[0\].nodes: the brackets"),
        ("inventory: [{nodes: a, processors: 'cpu:x'}]", r"inventory\[0\].processors: "),
        ("inventory: [{nodes: a, processors: []}]", r"inventory\[0\].processors: "),
        ("inventory: [{nodes: a}]", r"inventory\[0\]: the key processors is missing"),
        ("inventory: [{nodes: a, processors: c, static_power_w: -1}]", r"inventory\[0\].static_power_w: "),
        (
            "inventory: [{nodes: 'a[1-3]', processors: c}, {nodes: a2, processors: c}]",
            r"\[1\].nodes: 'a2' is in .*\[0\]",
        ),
        ("listeners: [127.0.0.1:1]", "127.0.0.1:1 is TCP, so it needs authentication"),
        ("listeners: [0.0.0.0:1]\n" + TOKENS, "0.0.0.0:1 is not loopback, so it needs TLS"),
        ("listeners: ['[::]:1']\n" + TOKENS, "is not loopback, so it needs TLS"),
        ("listeners: [{address: localhost:1, tls: true}]\n" + TOKENS, "has tls: true, so it needs TLS"),
        ("listeners: [{address: localhost:1, rights: [plan]}]\n" + TOKENS, r"listeners\[0\]: rights is for unix"),
        ("listeners: [{address: unix:s, open_to: everyone}]", "nobody has a right"),
        ("listeners: [{address: unix:s, rights: [root]}]", r"listeners\[0\].rights"),
        ("listeners: [unix:s, unix:s]", "twice"),
        ("access: {tokens: [{name: a, file: absent, rights: []}]}", r"access.tokens\[0\].file: cannot read"),
        ("access: {tokens: [{name: a, file: hetoptd.yaml, rights: []}]}", r"tokens\[0\].file: .* must hold one token"),
        ("access: {tokens: [{name: a, file: a, rights: []}, {name: b, file: a, rights: []}]}", r"tokens\[1\]: .*same"),
        ("access: {munge: {rules: [{rights: [plan]}]}}", r"access.munge.rules\[0\]: give users or groups"),
        ("access: {munge: {rules: [{users: [no-such], rights: []}]}}", r"rules\[0\].users: .* no user 'no-such'"),
        ("tls: {certificate_file: a, key_file: a}", "tls: key_file must hold"),
        ("tls: {certificate_file: a, key_file: absent}", "tls.key_file: cannot read"),
    ],
)
def test_a_fault_is_named_by_its_file_and_key(load, text, complaint):
    with pytest.raises(BadInput, match=rf"hetoptd\.yaml: .*{complaint}"):
        load(text)


def test_tls_cannot_be_turned_off_beyond_loopback(load, tmp_path):
    certificate(tmp_path, "s")
    text = TOKENS + "tls: {certificate_file: s.crt, key_file: s.key}\nlisteners: [{address: %s, tls: false}]"
    assert load(text % "127.0.0.1:1").config.listeners[0].tls is False
    with pytest.raises(BadInput, match="needs TLS"):
        load(text % "0.0.0.0:1")


def test_a_secret_in_the_wrong_place_is_not_quoted(load, tmp_path):
    secret = (tmp_path / "a").read_text().strip()
    for text in (secret, f"access: {{tokens: [{{name: a, file: a, token: {secret}, rights: []}}]}}"):
        with pytest.raises(BadInput) as caught:
            load(text)
        assert secret[:16] not in str(caught.value)


def test_values_can_be_written_as_people_write_them(load, tmp_path):
    settings = load(
        "state_dir: state\nmetrics: off\ncache:\nlimits: {solver_time_s: 2m, processors: 1e4}\ninventory:\n"
        "- {nodes: [a, 'b[08-09]'], processors: {cpu: 1, gpu: 4}, static_power_w: 1.2kW}\n"
        "- {nodes: 007, processors: [cpu, 'gpu:2']}"
    )
    assert (settings.state_dir, settings.config.metrics) == (tmp_path / "state", "off")
    assert (settings.config.limits.solver_time_s, settings.config.limits.processors) == (120, 10_000)
    assert settings.inventory.node("b09") == Node("b09", (("cpu", 1), ("gpu", 4)), 1200)
    assert settings.inventory.node("007").processors == (("cpu", 1), ("gpu", 2))


def test_options_win_over_the_file_and_keep_a_listeners_rights(load, tmp_path):
    text = "state_dir: a\nmetrics: off\nlisteners: [unix:/x, {address: unix:/y, rights: [plan]}]"
    settings = load(text, listen=["/y"], state_dir=tmp_path / "b", metrics="127.0.0.1:1")
    assert [(listener.address, listener.rights) for listener in settings.config.listeners] == [("unix:/y", {"plan"})]
    assert (settings.state_dir, settings.config.metrics) == (tmp_path / "b", "127.0.0.1:1")


def test_check_config_touches_nothing_and_warns_of_a_readable_secret(load, tmp_path, capsys):
    load("state_dir: state\nlisteners: [unix:run/s]\n" + TOKENS)
    (tmp_path / "a").chmod(0o644)
    words = ["--config", str(tmp_path / "hetoptd.yaml"), "--check-config"]
    assert main(words) == 0
    assert "every user can read" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "hetoptd.yaml"]
    assert main([*words, "--listen", "0.0.0.0:1"]) == 2
    assert "needs TLS" in capsys.readouterr().err


def test_keywords_may_be_in_any_case(tmp_path):
    path = tmp_path / "hetoptd.yaml"
    path.write_text("log_level: DEBUG\nmetrics: OFF\nlisteners: [{address: unix:s, open_to: Everyone, rights: Plan}]")
    config = read_config(path)
    assert (config.log_level, config.metrics) == ("debug", "off")
    assert (config.listeners[0].open_to, config.listeners[0].rights) == ("everyone", {"plan"})
