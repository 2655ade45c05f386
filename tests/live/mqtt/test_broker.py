import shutil
import socket
import subprocess

import aiomqtt
import pytest

from streamhawkes.errors import MissingExtraError, ParameterError
from streamhawkes.live.mqtt import embedded
from streamhawkes.live.mqtt.broker import PASSWORD_VARIABLE, Backoff, BrokerSettings, is_refusal
from tests.servers import Broker, free_port, needs_mosquitto

SECRET = "s3cret päss"


async def echo(**settings):
    async with BrokerSettings(**settings).client() as client:
        await client.subscribe("echo", qos=1)
        await client.publish("echo", b"hello", qos=1)
        assert client._client.socket().getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        return (await anext(client.messages)).payload


@pytest.mark.parametrize(
    ("written", "address"),
    [
        ("mqtt://localhost", "mqtt://localhost:1883"),
        ("MQTTS://localhost/", "mqtts://localhost:8883"),
        ("127.0.0.1:99", "mqtt://127.0.0.1:99"),
        ("mqtt://[::1]:99", "mqtt://[::1]:99"),
    ],
)
def test_addresses(written, address):
    assert str(BrokerSettings(broker=written).address) == address


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "give the broker's address"),
        ({"broker": "http://localhost"}, "must be mqtt://"),
        ({"broker": "mqtt://localhost:99999"}, "must be mqtt://"),
        ({"broker": "mqtt://localhost/ticks"}, "must be mqtt://"),
        ({"broker": "mqtt://a..b"}, "must be mqtt://"),
        ({"broker": f"mqtt://me:{SECRET}@localhost"}, "keep credentials out"),
        ({"broker": f"mqtt://me:{SECRET}"}, "must be mqtt://"),
        ({"broker": "mqtt://localhost", "ca_file": "ca.pem"}, "mqtts://"),
        ({"broker": "mqtts://localhost", "key_file": "key.pem"}, "--cert-file"),
        ({"broker": "mqtt://localhost", "password_file": "file"}, "--username"),
        ({"broker": "mqtt://localhost", "keepalive": "10ms"}, "keepalive"),
    ],
)
def test_bad_settings_are_named_without_the_password(settings, cause):
    with pytest.raises(ParameterError, match=cause) as refusal:
        BrokerSettings(**settings)
    assert SECRET not in str(refusal.value)


async def test_unreadable_files_are_named(tmp_path):
    (tmp_path / "junk").write_bytes(b"\xff")
    for setting in ("password_file", "ca_file", "cert_file"):
        for name in ("absent", "junk"):
            files = {setting: tmp_path / name}
            with pytest.raises(ParameterError, match=name):
                BrokerSettings(broker="mqtts://localhost", username="me", **files).client()


@needs_mosquitto
async def test_a_password_comes_from_the_environment_or_a_file(tmp_path, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    accounts, file = tmp_path / "accounts", tmp_path / "password"
    subprocess.run(["mosquitto_passwd", "-c", "-b", accounts, "me", SECRET], check=True)
    file.write_bytes(f"{SECRET}\r\n".encode("utf-8-sig"))
    with Broker(tmp_path, f"password_file {accounts}") as broker:
        monkeypatch.setenv(PASSWORD_VARIABLE, SECRET)
        assert await echo(broker=broker.url, username="me") == b"hello"
        monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
        assert await echo(broker=broker.url, username="me", password_file=file) == b"hello"
        with pytest.raises(aiomqtt.MqttError) as failure:
            await echo(broker=broker.url, username="me")
    assert is_refusal(failure.value)
    assert SECRET not in caplog.text


@needs_mosquitto
@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
async def test_tls_checks_both_ends(tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    names = "-subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*request.split(), *names.split(), "-keyout", key, "-out", certificate],
        check=True,
        capture_output=True,
    )
    tls = f"cafile {certificate}\ncertfile {certificate}\nkeyfile {key}\nrequire_certificate true"
    own = {"cert_file": certificate, "key_file": key}
    with Broker(tmp_path, f"allow_anonymous true\n{tls}") as broker:
        url = f"mqtts://127.0.0.1:{broker.port}"
        assert await echo(broker=url, ca_file=certificate, **own) == b"hello"
        for untrusted in (
            {"broker": url},
            {"broker": f"mqtts://localhost:{broker.port}", "ca_file": certificate},
        ):
            with pytest.raises(aiomqtt.MqttError) as failure:
                await echo(**untrusted, **own)
            assert is_refusal(failure.value)


async def test_a_broker_that_is_down_is_worth_waiting_for():
    with pytest.raises(aiomqtt.MqttError) as failure:
        await echo(broker=f"mqtt://127.0.0.1:{free_port()}")
    assert not is_refusal(failure.value)


def test_backoff_doubles_up_to_its_limit_and_starts_again():
    backoff = Backoff(first=1, longest=5)
    for _ in range(2):
        for ceiling in (1, 2, 4, 5, 5):
            assert ceiling / 2 <= backoff.next() <= ceiling
        backoff.reset()


async def test_the_embedded_broker_carries_messages_and_frees_its_port():
    async with embedded.embedded_broker() as url:
        assert await echo(broker=url) == b"hello"
    with pytest.raises(aiomqtt.MqttError):
        await echo(broker=url)


async def test_the_embedded_broker_names_its_extra(monkeypatch):
    monkeypatch.setattr(embedded, "find_spec", lambda _: None)
    with pytest.raises(MissingExtraError, match=r"pip install '\.\[broker\]'"):
        async with embedded.embedded_broker():
            pass
