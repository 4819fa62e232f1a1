"""The `WINDBID_*` environment variables that say where history comes from, and where it is kept."""

from pathlib import Path
from typing import Annotated, TypeVar
from urllib.parse import urlsplit

from pydantic import AfterValidator, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from windbid.fields import refusal


def web_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in {"http", "https"} and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_sound = False
    if not is_sound:
        raise ValueError("must be an http:// or https:// address")
    return url


def one_word(secret: SecretStr) -> SecretStr:
    """Check that an API key is one ASCII word, which an HTTP header can carry."""
    word = secret.get_secret_value().strip()
    if not (word and word.isascii() and word.isprintable()) or " " in word:
        raise ValueError("must be one word of ASCII characters")
    return SecretStr(word)


WebAddress = Annotated[str, AfterValidator(web_address)]


class HistorySettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="WINDBID_", env_ignore_empty=True, hide_input_in_errors=True)

    config: Path | None = None
    database_url: SecretStr = SecretStr("sqlite:///windbid.db")
    energinet_url: WebAddress = "https://api.energidataservice.dk"
    weather_url: WebAddress | None = None  # in place of all Open-Meteo's hosts
    weather_api_key: Annotated[SecretStr, AfterValidator(one_word)] | None = None


SettingsKind = TypeVar("SettingsKind", bound=HistorySettings)


def read_environment(kind: type[SettingsKind]) -> SettingsKind:
    try:
        return kind()
    except ValidationError as invalid:
        errors = [
            {**error, "loc": [f"WINDBID_{name}".upper() for name in error["loc"][:1]]}
            for error in invalid.errors()
        ]
        raise refusal(errors) from None
