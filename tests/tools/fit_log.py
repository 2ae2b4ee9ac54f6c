"""Says whether pm4py finds an XES log fitting a PNML net, with one token left in the named place."""

import contextlib
import json
import sys

with contextlib.redirect_stdout(sys.stderr):
    import pm4py

    net, initial, _ = pm4py.read_pnml(sys.argv[1], auto_guess_final_marking=True)
    log = pm4py.read_xes(sys.argv[2])
    traces = log["case:concept:name"].nunique()
    final = pm4py.Marking({place: 1 for place in net.places if place.name == sys.argv[3]})
    labels = [transition.label for transition in net.transitions if transition.label is not None]
    if len(set(labels)) == len(labels):
        fitness = pm4py.fitness_token_based_replay(log, net, initial, final)
    else:
        # Token replay guesses among transitions with one label. Alignments are exact, but slower.
        fitness = pm4py.fitness_alignments(log, net, initial, final, multi_processing=False)

print(json.dumps({"traces": traces, "events": len(log), "fits": fitness["percentage_of_fitting_traces"] == 100}))
