"""The `WINDBID_*` environment variables."""

import base64
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from windbid.fields import refusal

MIN_SECRET_BYTES = 24


def _web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in {"http", "https"} and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound:
        raise ValueError("must be an http:// or https:// address")
    return url


def _secret_web_address(url: SecretStr) -> SecretStr:
    _web_address(url.get_secret_value())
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


def _one_word(secret: SecretStr) -> SecretStr:
    """Hold a key to what a header can carry."""
    word = secret.get_secret_value().strip()
    if not (word and word.isascii() and word.isprintable()) or " " in word:
        raise ValueError("must be one word of ASCII characters")
    return SecretStr(word)


# A webhook's address often holds a token, so it is kept like a secret.
WebhookUrl = Annotated[SecretStr, AfterValidator(_secret_web_address)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="WINDBID_", env_ignore_empty=True, hide_input_in_errors=True)

    config: Path | None = None
    database_url: SecretStr = SecretStr("sqlite:///windbid.db")
    energinet_url: Annotated[str, AfterValidator(_web_address)] = "https://api.energidataservice.dk"
    weather_url: Annotated[str, AfterValidator(_web_address)] | None = (
        None  # in place of all Open-Meteo's hosts
    )
    weather_api_key: Annotated[SecretStr, AfterValidator(_one_word)] | None = None
    eloverblik_url: Annotated[str, AfterValidator(_web_address)] = "https://api.eloverblik.dk"
    eloverblik_token: Annotated[SecretStr, AfterValidator(_one_word)] | None = None  # the refresh token
    eloverblik_role: Literal["owner", "third_party"] | None = None  # without it, found by trying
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


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as invalid:
        errors = [
            {**error, "loc": [f"WINDBID_{name}".upper() for name in error["loc"][:1]]}
            for error in invalid.errors()
        ]
        raise refusal(errors) from None
