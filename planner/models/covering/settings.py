"""The settings that several covering models share. This imports nothing heavy."""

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
    """The setting of a model in which several sites may serve one user."""

    split: bool = setting("Let the sites that reach a user share its demand", False)


class BackupSettings(Settings):
    """The setting of a model in which a user may need more than one mast."""

    backup: int = setting(
        "Sites on different masts that must reach each user", 1, at_least=1, at_most=100
    )


class CoverSettings(SplitSettings, BackupSettings):
    """What the shared audit reads of a plan's settings. A model that lacks one has its default."""

    coverage: float = 1.0
    max_sites: int | None = None
