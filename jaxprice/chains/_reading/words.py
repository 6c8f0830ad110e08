"""The words that files use for a call, a put, an exercise style, a side of a quote, and yes or no."""

KINDS = {
    **dict.fromkeys(("c", "call", "calls", "ce", "ca", "calloption", "compra", "kauf"), "call"),
    **dict.fromkeys(("p", "put", "puts", "pe", "pa", "putoption", "venda", "verkauf"), "put"),
}
STYLES = {
    **dict.fromkeys(("e", "eu", "euro", "european", "europeia", "europeu", "europea", "europaisch"), "european"),
    **dict.fromkeys(("a", "us", "amer", "american", "americana", "americano", "amerikanisch"), "american"),
}
QUOTES = {"bid": "bid", "ask": "ask", "offer": "ask", "mid": "mid"}
# Of morning settlement, and of an adjusted deliverable. `key` drops punctuation, so 1.0 arrives as "10". OptionMetrics'
# E marks a contract that is plain but for its expiry.
FLAGS = {
    **dict.fromkeys(("1", "10", "true", "y", "yes", "am", "a"), "yes"),
    **dict.fromkeys(("0", "00", "false", "n", "no", "pm", "p", "e"), "no"),
}
