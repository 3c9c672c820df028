"""The colours that the plots and the page share."""

INK, SOFT, GREY, FAINT = "#1f2933", "#56626f", "#b4bcc6", "#e6e9ed"
UP, DOWN, CALLED, MODEL = "#c8452f", "#2563a8", "#7a4fa3", "#12857a"
# Okabe and Ito's colours, which the colour-blind can tell apart, then four more.
GROUPS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#7f7f2a", "#8c564b", "#444444")
SEQUENTIAL = ("#08304b", "#12857a", "#9bd4b8", "#fbf8e6")
DIVERGING = ("#08366b", "#3f8ec0", "#f7f7f7", "#d6604d", "#70041f")


def group_colour(group: int) -> str:
    return GROUPS[group % len(GROUPS)]
