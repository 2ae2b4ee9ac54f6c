"""The benchmark's nets, in the .net format."""

STEPS = "tr a p0 -> p1\ntr b p1 -> p2\ntr c p2 -> p3\n"


def ring(size: int, tokens: int = 1, prefix: str = "") -> str:
    steps = (f"tr {prefix}t{i} {prefix}p{i} -> {prefix}p{(i + 1) % size}\n" for i in range(size))
    return f"pl {prefix}p0 ({tokens})\n" + "".join(steps)


def kanban(cards: int) -> str:
    """Ciardo and Tilgner's manufacturing line of four cells. With 5 cards it has 2,546,432 markings."""
    cells = "".join(
        f"pl free{i} ({cards})\ntr pass{i} work{i} -> out{i}\n"
        f"tr fail{i} work{i} -> redo{i}\ntr again{i} redo{i} -> work{i}\n"
        for i in range(4)
    )
    return cells + (
        "tr enter free0 -> work0\ntr fork out0 free1 free2 -> free0 work1 work2\n"
        "tr join out1 out2 free3 -> free1 free2 work3\ntr leave out3 -> free3\n"
    )


def long_m() -> str:
    """The paper's long M, with every token given back so that it runs for ever."""
    marked = "".join(f"pl {place} (1)\n" for place in ("one", "two", "ab", "bc", "cde"))
    choices = {
        "a": ("one", "ab"),
        "b": ("two", "ab bc"),
        "c": ("one", "bc cde"),
        "d": ("two", "cde"),
        "e": ("one", "cde"),
    }
    return marked + "".join(
        f"tr ask_{name} {asker} -> for_{name}\ntr {name} for_{name} {shared} -> {shared} {asker}\n"
        for name, (asker, shared) in choices.items()
    )
