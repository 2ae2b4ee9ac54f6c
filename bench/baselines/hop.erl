%% One message bouncing between two Erlang nodes on the loopback, in the clear and without a journal.
-module(hop).
-export([ping/1, echo/0]).

ping([Node, Seconds]) ->
    Peer = list_to_atom(Node),
    connect(Peer, 200),
    Echo = spawn(Peer, ?MODULE, echo, []),
    bounce(Echo, 0, erlang:monotonic_time(microsecond) + 100000),
    Began = erlang:monotonic_time(microsecond),
    Hops = bounce(Echo, 0, Began + round(list_to_float(Seconds) * 1.0e6)),
    io:format("~f~n", [Hops * 1.0e6 / (erlang:monotonic_time(microsecond) - Began)]),
    halt().

connect(Peer, Tries) when Tries > 0 ->
    net_kernel:connect_node(Peer) =:= true orelse begin timer:sleep(50), connect(Peer, Tries - 1) end.

bounce(Echo, Hops, Deadline) ->
    Echo ! self(),
    receive token -> ok end,
    case erlang:monotonic_time(microsecond) < Deadline of
        true -> bounce(Echo, Hops + 2, Deadline);
        false -> Hops + 2
    end.

echo() ->
    receive From -> From ! token end,
    echo().
