"""The words that files use for a call, a put and an exercise style."""

KINDS = {
    **dict.fromkeys(("c", "call", "calls", "ce", "ca", "calloption", "compra", "kauf"), "call"),
    **dict.fromkeys(("p", "put", "puts", "pe", "pa", "putoption", "venda", "verkauf"), "put"),
}
STYLES = {
    **dict.fromkeys(("e", "eu", "euro", "european", "europeia", "europeu", "europea", "europaisch"), "european"),
    **dict.fromkeys(("a", "us", "amer", "american", "americana", "americano", "amerikanisch"), "american"),
}
