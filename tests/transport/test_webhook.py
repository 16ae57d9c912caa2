"""How a webhook's HTTP statuses are treated, and how `check` goes through a proxy."""

import socket
import threading
from contextlib import closing

import pytest

from gwnu.model.errors import TransportError
from gwnu.settings.sinks import WebhookSink
from gwnu.transport.webhook import WebhookWriter
from support.codes import raises_code
from support.waiting import free_port

NOTICE = '{"id": "1"}'


def webhook(url):
    return closing(WebhookWriter(WebhookSink(kind="webhook", url=url)))


@pytest.fixture
def use_proxy(monkeypatch):
    def use(url, exempt=""):
        for name, value in {"http_proxy": url, "https_proxy": url, "no_proxy": exempt}.items():
            monkeypatch.setenv(name, value)
            monkeypatch.delenv(name.upper(), raising=False)

    return use


@pytest.mark.parametrize("status", [400, 410, 413, 415, 422, 503, "reset"])
def test_only_gone_is_permanent(receiver, status):
    receiver.otherwise = status
    with webhook(receiver.url) as sink, pytest.raises(TransportError) as caught:
        sink.send(NOTICE)
    assert (caught.value.permanent, caught.value.answered) == (status == 410, status != "reset")
    assert caught.value.code == ("no-answer" if status == "reset" else "http-error")


def test_check_goes_through_the_proxy_as_send_does(receiver, use_proxy):
    use_proxy(receiver.url.partition("/hooks")[0])
    with webhook(f"http://127.0.0.1:{free_port()}/hook") as sink:
        assert "proxy accepts" in sink.check()
        assert receiver.requests == []
        sink.send(NOTICE)
    assert len(receiver.requests) == 1


def test_check_fails_with_a_dead_proxy_unless_the_host_is_exempt(receiver, use_proxy):
    dead = f"http://127.0.0.1:{free_port()}"
    use_proxy(dead)
    with (
        webhook(receiver.url) as sink,
        raises_code("cannot-connect", "Connection refused", kind=TransportError),
    ):
        sink.check()
    use_proxy(dead, exempt="127.0.0.1")
    with webhook(receiver.url) as sink:
        assert "its host accepts" in sink.check()


def test_check_asks_the_proxy_for_a_tunnel(use_proxy):
    with socket.create_server(("127.0.0.1", 0)) as proxy:

        def refuse():
            with proxy.accept()[0] as connection:
                if connection.recv(4096).startswith(b"CONNECT "):
                    connection.sendall(b"HTTP/1.1 403 Forbidden\r\ncontent-length: 0\r\n\r\n")

        threading.Thread(target=refuse, daemon=True).start()
        use_proxy(f"http://127.0.0.1:{proxy.getsockname()[1]}")
        with (
            webhook(f"https://127.0.0.1:{free_port()}/hook") as sink,
            raises_code("proxy-refused", "403", kind=TransportError),
        ):
            sink.check()


def test_a_proxy_that_cannot_be_used_is_a_bad_setting(receiver, use_proxy):
    use_proxy("ftp://me:hunter2@127.0.0.1")
    with raises_code("bad-setting", "PROXY") as caught:
        webhook(receiver.url)
    assert "hunter2" not in str(caught.value)
