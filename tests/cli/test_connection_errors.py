"""What the command line says when it cannot talk to the server."""

import socket
from types import SimpleNamespace

import pytest

from rerand.cli import client
from rerand.errors import Refusal
from tests.support.certificates import Authority
from tests.support.receivers import Receiver, raw_server
from tests.support.servers import free_port


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    monkeypatch.setattr(client, "time", SimpleNamespace(sleep=lambda seconds: None))
    for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"):
        monkeypatch.delenv(name, raising=False)
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


def refusal(url, method="GET"):
    with pytest.raises(Refusal) as refused:
        client.Client(url, "token").send(method, "/v1/me")
    return str(refused.value)


def test_a_private_authority_can_be_trusted_as_the_error_says(tmp_path, monkeypatch):
    authority = Authority(tmp_path)
    with Receiver(authority.server_context()) as server:
        assert "set SSL_CERT_FILE" in refusal(server.origin)
        assert "rerand serve" not in refusal(server.origin)
        with pytest.raises(Refusal, match="set SSL_CERT_FILE"):
            client.Client(server.origin, "token").download("/file", tmp_path / "file")
        assert server.calls == []

        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "missing.pem"))
        assert "SSL_CERT_FILE names" in refusal(server.origin)
        monkeypatch.setenv("SSL_CERT_FILE", str(authority.path))
        assert client.Client(server.origin, "token").send("GET", "/v1/me").status_code == 200

    for flaw, said in [
        ({"days_left": -1}, "has expired"),
        ({"days_left": 3}, "is not valid yet"),
        ({"address": "127.0.0.9"}, "another host"),
    ]:
        with Receiver(authority.server_context(**flaw)) as server:
            assert said in refusal(server.origin)


def test_other_causes_are_named(monkeypatch):
    closed = f"http://127.0.0.1:{free_port()}"
    assert "refused" in refusal(closed)
    assert "may have" not in refusal(closed, "POST")
    assert "RERAND_URL is not" in refusal("http://127.0.0.1:port")

    def answer_in_plain_http(connection):
        connection.recv(65536)
        connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with raw_server(answer_in_plain_http) as port:
        assert "does not speak TLS" in refusal(f"https://127.0.0.1:{port}")
    with raw_server(lambda connection: connection.recv(65536)) as port:
        assert "was closed" in refusal(f"http://127.0.0.1:{port}")
        assert "may have been carried out" in refusal(f"http://127.0.0.1:{port}", "POST")

    def no_such_host(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", no_such_host)
    assert "name could not be looked up" in refusal("http://user:secret@trials.invalid")
    assert "secret" not in refusal("http://user:secret@trials.invalid")
    monkeypatch.setenv("HTTP_PROXY", closed)
    assert "proxy" in refusal("http://trials.invalid")
    monkeypatch.setenv("HTTP_PROXY", "ftp://127.0.0.1")
    assert "proxy" in refusal("http://trials.invalid")


def test_answers_that_are_not_rerands():
    with Receiver() as server:
        server.answers = [(308, {"Location": "https://127.0.0.1/v1/me"}), (413, {})]
        server.answers += [(502, {})] * 4
        for said in ("https://", "too large", "`rerand serve` running"):
            assert said in refusal(server.origin)
        with pytest.raises(Refusal, match="not JSON"):
            client.Client(server.origin, "token").get("/v1/me")
