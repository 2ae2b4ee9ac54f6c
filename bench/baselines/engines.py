"""One token round a ring in a Python engine: engines.py snakes|pm4py SIZE SECONDS prints firings a second."""

import contextlib
import sys
import time
from collections.abc import Callable


def snakes_ring(size: int) -> Callable[[], None]:
    from snakes import nets

    net = nets.PetriNet("ring")
    for index in range(size):
        net.add_place(nets.Place(f"p{index}", [nets.dot] if index == 0 else []))
    for index in range(size):
        net.add_transition(nets.Transition(f"t{index}"))
        net.add_input(f"p{index}", f"t{index}", nets.Value(nets.dot))
        net.add_output(f"p{(index + 1) % size}", f"t{index}", nets.Value(nets.dot))

    def fire() -> None:
        transition, modes = next((t, modes) for t in net.transition() if (modes := t.modes()))
        transition.fire(modes[0])

    return fire


def pm4py_ring(size: int) -> Callable[[], None]:
    from pm4py.objects.petri_net import semantics
    from pm4py.objects.petri_net.obj import Marking, PetriNet
    from pm4py.objects.petri_net.utils.petri_utils import add_arc_from_to, add_place, add_transition

    net = PetriNet("ring")
    places = [add_place(net, f"p{index}") for index in range(size)]
    for index in range(size):
        transition = add_transition(net, f"t{index}", f"t{index}")
        add_arc_from_to(places[index], transition, net)
        add_arc_from_to(transition, places[(index + 1) % size], net)
    marking = Marking({places[0]: 1})

    def fire() -> None:
        nonlocal marking
        marking = semantics.execute(semantics.enabled_transitions(net, marking).pop(), net, marking)

    return fire


def main(engine: str, size: str, seconds: str) -> None:
    with contextlib.redirect_stdout(sys.stderr):
        fire = {"snakes": snakes_ring, "pm4py": pm4py_ring}[engine](int(size))
    began, firings = time.perf_counter(), 0
    while time.perf_counter() - began < float(seconds):
        fire()
        firings += 1
    print(firings / (time.perf_counter() - began))


if __name__ == "__main__":
    main(*sys.argv[1:])
