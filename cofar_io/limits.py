"""Limits on what is read, each from the COFAR_* environment variable of its name."""

from typing import Any, Self

from pydantic import PositiveFloat, PositiveInt, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

MIB, GIB = 1 << 20, 1 << 30


class Limits(BaseSettings):
    """What one request may bring and ask for."""

    model_config = SettingsConfigDict(
        env_prefix="COFAR_", env_ignore_empty=True, hide_input_in_errors=True
    )

    max_upload_bytes: PositiveInt = 2 * GIB
    max_decompressed_bytes: PositiveInt = 4 * GIB
    max_text_bytes: PositiveInt = 256 * MIB
    max_json_depth: PositiveInt = 16
    max_transmitters: PositiveInt = 64
    max_receivers: PositiveInt = 1024
    max_pulses: PositiveInt = 1 << 17
    max_record_samples: PositiveInt = 1 << 27
    max_waveform_samples: PositiveInt = 1 << 20
    max_job_memory_bytes: PositiveInt = 16 * GIB
    max_loop_samples: PositiveInt = 1 << 22
    max_parse_s: PositiveFloat = 300

    @classmethod
    def load(cls, **flags: Any) -> Self:
        """The environment's values, overridden by the flags that were given."""
        try:
            return cls(**{name: value for name, value in flags.items() if value is not None})
        except ValidationError as error:
            faults = (f"COFAR_{str(e['loc'][0]).upper()}: {e['msg']}" for e in error.errors())
            raise ValueError("\n".join(faults)) from None
