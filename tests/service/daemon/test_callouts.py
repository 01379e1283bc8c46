"""Call-outs to a web server and a mail server on loopback."""

import json
import ssl
import threading
from collections import defaultdict
from contextlib import contextmanager
from datetime import timedelta
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from pumpwright.control.alarms import AlarmChange, Condition
from pumpwright.control.status import AlarmStatus
from pumpwright.daemon.callouts.channels import CallOut, channels_of
from pumpwright.daemon.callouts.dispatcher import SAVED_CALLOUTS, Dispatcher
from pumpwright.daemon.recording.event_log import EventLog
from pumpwright_adapters.errors import InputError
from pumpwright_adapters.store.store import Store
from tests.support.certificates import loopback_certificate
from tests.support.control_rig import START
from tests.support.programs import free_port, wait_until
from tests.support.sites import make_site

LOW = Condition("level.T.low", "critical", "Tank T is low.")
STANDING = AlarmStatus(id=LOW.id, severity=LOW.severity, message=LOW.message, since=START)
DUTY, CHIEF, TYPO = "duty@water.example", "chief@water.example", "dtuy@water.example"
MAIL = {"host": "127.0.0.1", "sender": "pumps@water.example", "to": [DUTY]}


@pytest.fixture
def hook():
    heard = SimpleNamespace(status=204, body=b"", posts=[], pings=0)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            post, status = self.rfile.read(int(self.headers["Content-Length"])), heard.status
            heard.posts += [json.loads(post)] * (status == 204)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(heard.body)

        def do_GET(self):
            heard.pings += 1
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        heard.url = f"http://127.0.0.1:{server.server_port}/secret"
        yield heard
        server.shutdown()


def told(hook, count):
    wait_until(lambda: len(hook.posts) >= count, "the call-outs")
    return [(post["id"], post["state"], post["repeat"]) for post in hook.posts]


def dispatcher(site, store=None):
    return Dispatcher(site, channels_of(site), EventLog(store or Store(None), START))


def test_call_out_outlasts_an_outage_and_a_restart_and_a_shutdown_is_told(tmp_path, hook):
    site, store = make_site(tmp_path, control={"webhook": hook.url}), Store(None)
    hook.status, first = 503, dispatcher(site, store)
    first.announce(AlarmChange("raised", LOW), START)
    (failure,) = wait_until(lambda: list(first.conditions()), "the webhook's alarm")
    assert ("status 503" in failure.message, "secret" in failure.message) == (True, False)
    first.close()
    hook.status, second = 204, dispatcher(site, store)
    assert told(hook, 3) == [
        (LOW.id, "raised", False),
        ("shutdown", "raised", False),
        ("shutdown", "cleared", False),
    ]
    second.close()


def test_alarm_is_repeated_until_it_is_acknowledged(tmp_path, hook):
    callouts = dispatcher(make_site(tmp_path, control={"webhook": hook.url}))
    for minute, count in ((0, 0), (29, 0), (30, 1), (59, 1), (60, 2)):
        callouts.step([STANDING], minute * 60)
        assert told(hook, count) == [(LOW.id, "raised", True)] * count
        wait_until(lambda: not callouts._senders["webhook"].waiting, "the answer")
    callouts.step([AlarmStatus(**vars(STANDING) | {"acknowledged": True})], 9999)
    callouts.close()
    assert told(hook, 3)[2:] == [("shutdown", "raised", False)]


def test_alarm_that_stood_through_a_restart_is_repeated(tmp_path, hook):
    callouts = dispatcher(make_site(tmp_path, control={"webhook": hook.url}))
    callouts.step([AlarmStatus(**vars(STANDING) | {"since": START - timedelta(hours=1)})], 0)
    assert told(hook, 1) == [(LOW.id, "raised", True)]
    callouts.close()


def test_webhook_gets_a_card_that_teams_takes_beside_the_plain_keys(tmp_path, hook):
    post = channels_of(make_site(tmp_path, control={"webhook": hook.url}))["webhook"]
    for message in (LOW.message, "\N{DROPLET}" * 30_000):
        assert post(CallOut("town", "now", LOW.id, "raised", "critical", message)) is None
    body, long = hook.posts
    assert (body["type"], body["message"]) == ("message", LOW.message)
    (attachment,) = body["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert attachment["content"]["type"] == "AdaptiveCard"
    texts = [block["inlines"][0]["text"] for block in attachment["content"]["body"]]
    assert texts == ["[critical] town: level.T.low raised", LOW.message, "now"]
    assert len(json.dumps(long["attachments"])) < 28_000


def test_failure_that_teams_reports_under_status_200_is_no_delivery(tmp_path, hook):
    post = channels_of(make_site(tmp_path, control={"webhook": hook.url}))["webhook"]
    callout = CallOut("town", "now", LOW.id, "raised", "critical", LOW.message)
    hook.status, hook.body = 200, b"Microsoft Teams endpoint returned HTTP error 429 with ContextId"
    assert post(callout) == "Teams answers with status 429"
    hook.body = b"1"
    assert post(callout) is None


def test_ping_follows_the_scans(tmp_path, hook):
    callouts = dispatcher(make_site(tmp_path, callouts={"ping": hook.url, "ping_seconds": 60}))
    for now_s, count in ((0, 1), (59, 1), (60, 2)):
        callouts.step([], now_s)
        wait_until(lambda: not callouts._senders["ping"].waiting, "the ping")
        assert hook.pings == count
    callouts.close()
    assert (hook.pings, hook.posts) == (2, [])


@contextmanager
def mail_server(**options):
    class Inbox(list):
        async def handle_RCPT(self, server, session, envelope, address, options):
            envelope.rcpt_tos += [address] * (address not in self.refusals)
            return self.refusals.get(address, "250 OK")

        async def handle_DATA(self, server, session, envelope):
            self.append(message_from_bytes(envelope.content, policy=policy.default))
            for address in envelope.rcpt_tos:
                self.alarms[address].append(self[-1]["Subject"].split()[2])
            return "250 OK"

    inbox = Inbox()
    inbox.refusals, inbox.alarms = {}, defaultdict(list)
    server = Controller(inbox, "127.0.0.1", free_port(), ready_timeout=60, **options)
    server.start()
    try:
        yield server.port, inbox
    finally:
        server.stop()


def send_mail(folder, callout=None, **email):
    send = channels_of(make_site(folder, callouts={"email": MAIL | email}))[f"email:{DUTY}"]
    return send(callout or CallOut("town", "now", LOW.id, "raised", "critical", LOW.message))


def mail_site(folder, port, *to):
    email = MAIL | {"port": port, "security": "none", "to": list(to)}
    return make_site(folder, callouts={"email": email})


def await_mail(inbox, address, count):
    wait_until(lambda: len(inbox.alarms[address]) >= count, f"mail to {address}")


def test_deferred_recipient_alone_is_tried_again_also_after_a_restart(tmp_path):
    with mail_server() as (port, inbox):
        site, store = mail_site(tmp_path, port, DUTY, CHIEF), Store(None)
        inbox.refusals[DUTY], first = "450 Try later", dispatcher(site, store)
        first.announce(AlarmChange("raised", LOW), START)
        (failure,) = wait_until(lambda: list(first.conditions()), "the mail's alarm")
        assert f"{DUTY} for now, with code 450" in failure.message
        first.close()
        inbox.refusals.clear()
        second = dispatcher(site, store)
        for address in (DUTY, CHIEF):
            await_mail(inbox, address, 3)
            assert inbox.alarms[address] == [LOW.id, "shutdown", "shutdown"]
        assert list(second.conditions()) == []
        second.close()


def test_refused_address_is_named_to_the_others_and_its_mail_follows_the_correction(tmp_path):
    with mail_server() as (port, inbox):
        inbox.refusals[TYPO] = "550 No such user"
        callouts = dispatcher(mail_site(tmp_path, port, TYPO, CHIEF))
        callouts.announce(AlarmChange("raised", LOW), START)
        (failure,) = wait_until(lambda: list(callouts.conditions()), "the mail's alarm")
        assert f"{TYPO} permanently, with code 550" in failure.message
        callouts.announce(AlarmChange("raised", failure), START)
        await_mail(inbox, CHIEF, 2)
        assert TYPO in inbox[-1].get_content()
        corrected = mail_site(tmp_path, port, DUTY, CHIEF)
        callouts.reload(corrected, channels_of(corrected))
        await_mail(inbox, DUTY, 1)
        assert inbox.alarms == {CHIEF: [LOW.id, "email"], DUTY: [LOW.id]}
        assert list(callouts.conditions()) == []
        callouts.close()


def test_mail_that_an_earlier_release_left_waiting_goes_to_every_address(tmp_path):
    store = Store(None)
    log = EventLog(store, START)
    callout = CallOut("town", "now", LOW.id, "raised", "critical", LOW.message)
    SAVED_CALLOUTS.save(log, {"email": (callout,)})
    log.flush(0)
    with mail_server() as (port, inbox):
        callouts = dispatcher(mail_site(tmp_path, port, DUTY, CHIEF), store)
        for address in (DUTY, CHIEF):
            await_mail(inbox, address, 2)
            assert inbox.alarms[address] == [LOW.id, "shutdown"]
        callouts.close()


def test_text_in_a_mail_stays_text(tmp_path):
    text = "Reservatório\r\n.\r\nBcc: other@water.example"
    with mail_server() as (port, inbox):
        callout = CallOut("town", "now", text, "raised", "critical", text)
        assert send_mail(tmp_path, callout, port=port, security="none") is None
    (mail,) = inbox
    assert (mail["To"], mail["Bcc"]) == ("duty@water.example", None)
    assert mail["Subject"] == "[critical] town: Reservatório . Bcc: other@water.example raised"
    assert mail.get_content().splitlines()[:3] == text.splitlines()


def test_mail_logs_in_only_over_tls_to_a_trusted_server(tmp_path, monkeypatch):
    certificate, key = loopback_certificate(tmp_path)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificate, key)
    login = {"username": "pumps", "password_env": "MAIL_PASSWORD"}

    def check(*given):
        return AuthResult(success=given[-1] == (b"pumps", b"right"), handled=False)

    with pytest.raises(InputError, match="password_env: the variable of that name is not set"):
        send_mail(tmp_path, **login)
    monkeypatch.setenv("MAIL_PASSWORD", "wrong")
    with mail_server() as (port, _):
        assert "does not offer" in send_mail(tmp_path, port=port, **login)
    with mail_server(tls_context=context, authenticator=check, auth_required=True) as (port, inbox):
        assert "not trusted" in send_mail(tmp_path, port=port, **login)
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert send_mail(tmp_path, port=port, **login) == "it answers with code 535"
        monkeypatch.setenv("MAIL_PASSWORD", "right")
        assert (send_mail(tmp_path, port=port, **login), len(inbox)) == (None, 1)
