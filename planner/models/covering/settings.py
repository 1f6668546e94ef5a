"""Several covering models share these settings. This module imports nothing heavy."""

from planner.core.fields import Field
from planner.core.settings import Settings, setting

USER_BACKUP = Field(
    "backup",
    "Masts that must reach this user [the setting]",
    kind="integer",
    optional=True,
    at_least=1,
    at_most=100,
)


class SplitSettings(Settings):
    """A model declares this setting if several sites may serve one user."""

    split: bool = setting("Let the sites that reach a user share its demand", False)


class BackupSettings(Settings):
    """A model declares this setting if a user may need more than one mast."""

    backup: int = setting(
        "Sites on different masts that must reach each user", 1, at_least=1, at_most=100
    )


class CoverSettings(SplitSettings, BackupSettings):
    """The shared audit reads these settings. Where a model lacks one, its default holds."""

    coverage: float = 1.0
    max_sites: int | None = None
