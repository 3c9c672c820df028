"""What opens the fits of earlier formats, and nothing else."""

EARLIER_RELEASE = (
    "This fit was made by an earlier release. Its own table is unchanged, but this question was answered by today's "
    "model, from the saved values, so the two may disagree. Fit again to have one model for all."
)


class EarlierGLM:
    """Marks the families of `legacy.glm`, so that a fit can be told from them without loading that module."""
