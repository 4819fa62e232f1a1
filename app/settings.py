"""The `WINDBID_*` environment variables of the service, beside those of the library."""

import base64
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, SecretStr, model_validator

from windbid.settings import HistorySettings, WebAddress, one_word, read_environment, web_address
from windbid.sources.nordpool import Environment, MemberLogin

MIN_SECRET_BYTES = 24


def _secret_web_address(url: SecretStr) -> SecretStr:
    web_address(url.get_secret_value())
    return url


def signing_key(secret: SecretStr) -> bytes:
    """Decode a Standard Webhooks secret."""
    try:
        key = base64.b64decode(secret.get_secret_value().removeprefix("whsec_"), validate=True)
    except ValueError:
        key = b""
    if len(key) < MIN_SECRET_BYTES:
        raise ValueError(f"must be whsec_ and the base64 of at least {MIN_SECRET_BYTES} random bytes")
    return key


def signing_keys(secrets: SecretStr) -> list[bytes]:
    """Decode one secret, or during a rotation several, parted by spaces or commas."""
    parts = secrets.get_secret_value().replace(",", " ").split()
    return [signing_key(SecretStr(part)) for part in parts or [""]]


def _decodable(secret: SecretStr) -> SecretStr:
    signing_keys(secret)
    return secret


# A webhook's address often holds a token, so it is kept like a secret.
WebhookUrl = Annotated[SecretStr, AfterValidator(_secret_web_address)]


class Settings(HistorySettings):
    eloverblik_url: WebAddress = "https://api.eloverblik.dk"
    eloverblik_token: Annotated[SecretStr, AfterValidator(one_word)] | None = None  # the refresh token
    eloverblik_role: Literal["owner", "third_party"] | None = None  # without it, found by trying
    nordpool_username: SecretStr | None = None
    nordpool_password: SecretStr | None = None
    nordpool_client_id: SecretStr | None = None
    nordpool_client_secret: SecretStr | None = None
    nordpool_environment: Environment = "test"
    nordpool_url: WebAddress | None = None  # in place of both its hosts
    scheduler: bool = True
    api_key: SecretStr | None = None
    webhook_url: WebhookUrl | None = None
    webhook_secret: Annotated[SecretStr, AfterValidator(_decodable)] | None = None
    alert_webhook_url: WebhookUrl | None = None
    alert_urls: SecretStr | None = None  # Apprise's, which hold passwords and tokens
    log_format: Literal["json", "text"] = "json"

    @model_validator(mode="after")
    def _offers_are_signed(self) -> Self:
        if self.webhook_url is not None and self.webhook_secret is None:
            raise ValueError("WINDBID_WEBHOOK_URL needs WINDBID_WEBHOOK_SECRET, to sign the offers")
        return self

    @model_validator(mode="after")
    def _login_is_whole(self) -> Self:
        lacking = [name for name in MemberLogin._fields if getattr(self, f"nordpool_{name}") is None]
        if 0 < len(lacking) < len(MemberLogin._fields):
            raise ValueError(f"the sign-in to Nord Pool also needs WINDBID_NORDPOOL_{lacking[0].upper()}")
        return self

    @property
    def nordpool_login(self) -> MemberLogin | None:
        parts = [getattr(self, f"nordpool_{name}") for name in MemberLogin._fields]
        return None if None in parts else MemberLogin._make(parts)


def read_settings() -> Settings:
    return read_environment(Settings)
