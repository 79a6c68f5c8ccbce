"""What a run has found out about its site, which outlasts a reset of the detector."""

from dataclasses import dataclass

from bitrush_model.changes.judgement import Mean


@dataclass
class SiteMemory:
    # The array is known to listen to satellites, so without any it is not watching.
    expects_sky: bool = False
    # Whether the last background had any correlations, or None if that has yet to be learned.
    hears_sky: bool | None = None
    # The last one that had, unless the phases have changed since.
    sky: Mean | None = None
    # The snapshot at which the channels' phases changed, until they are known again.
    phases_lost_at: int | None = None
