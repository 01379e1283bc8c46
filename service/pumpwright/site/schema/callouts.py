"""The site file's tables for telling people of alarms."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pumpwright_adapters.addresses import IN_THE_CLEAR, is_plain_http_beyond_loopback, secrets_in
from pumpwright_adapters.settings import Settings


def is_web_address(url: str) -> bool:
    return bool(re.fullmatch(r"https?://[^\s/@]+(/\S*)?", url))


def _web_address(url: str) -> str:
    if not is_web_address(url):
        raise ValueError('write a whole address, such as "https://alarms.example/pumps"')
    if is_plain_http_beyond_loopback(url) and secrets_in(url):
        raise ValueError(f"it seems to hold a token, which {IN_THE_CLEAR}")
    return url


def _mail_address(address: str) -> str:
    if not re.fullmatch(r"[\w.+'=-]+@[\w.-]+", address, re.ASCII):
        raise ValueError('write one plain address, such as "duty@water.example"')
    return address


WebAddress = Annotated[str, AfterValidator(_web_address)]
MailAddress = Annotated[str, AfterValidator(_mail_address)]


class Email(Settings):
    """The mail server through which alarms are sent."""

    host: str = Field(min_length=1)
    """The SMTP server."""
    port: int | None = Field(default=None, ge=1, le=65535)
    """The default is 587 for `starttls`, 465 for `tls` and 25 for `none`."""
    security: Literal["starttls", "tls", "none"] = "starttls"
    """The server's certificate must be one that this machine trusts."""
    sender: MailAddress
    """The address that the messages come from."""
    to: tuple[MailAddress, ...] = Field(min_length=1)
    """Who gets them."""
    username: str | None = None
    """For a server that needs a login."""
    password_env: str | None = None
    """The variable that holds its password."""

    @model_validator(mode="after")
    def _safe_login(self) -> Self:
        if (self.username is None) != (self.password_env is None):
            raise ValueError("`username` and `password_env` go together; give both")
        if self.username and self.security == "none":
            raise ValueError('a password is never sent in the clear; use security = "starttls"')
        return self


class CallOuts(Settings):
    """How alarms reach people. `control.webhook` is one more way."""

    repeat_minutes: float = Field(default=30, ge=1, le=1440)
    """How often an alarm is sent again, until it is acknowledged or clears."""
    ping: WebAddress | None = Field(default=None, repr=False)
    """A dead man's switch: an address that is fetched for as long as the scans go on."""
    ping_env: str | None = None
    """In place of `ping`, for an address with a secret in it: the variable that holds it."""
    ping_seconds: float = Field(default=60, ge=1, le=86400)
    """How often."""
    email: Email | None = None
    """Sends each alarm by e-mail."""
