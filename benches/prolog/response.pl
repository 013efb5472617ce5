% Each request has its reply within 10 s. Times are in microseconds.
% Open requests are in a trie. Deadlines come in order, so they wait in a difference list.

start(state(Open, Due, Due)) :- trie_new(Open).

events(Events, state(Open, Due0, Tail0), state(Open, Due, Tail), Verdicts) :-
    events(Events, Open, Due0, Tail0, Due, Tail, Verdicts).

events([], _, Due, Tail, Due, Tail, []).
events([Event|Events], Open, Due0, Tail0, Due, Tail, Verdicts0) :-
    Event = event(Place, Time, Name, Id),
    (   nonvar(Due0), Due0 = due(Deadline, Late, Due1), Deadline < Time
    ->  (   trie_delete(Open, Late, _)
        ->  Verdicts0 = [verdict(Place, violated, Late)|Verdicts]
        ;   Verdicts0 = Verdicts
        ),
        events([Event|Events], Open, Due1, Tail0, Due, Tail, Verdicts)
    ;   Name == request
    ->  trie_insert(Open, Id, true),
        Deadline is Time + 10_000_000,
        Tail0 = due(Deadline, Id, Tail1),
        events(Events, Open, Due0, Tail1, Due, Tail, Verdicts0)
    ;   trie_delete(Open, Id, _)
    ->  Verdicts0 = [verdict(Place, satisfied, Id)|Verdicts],
        events(Events, Open, Due0, Tail0, Due, Tail, Verdicts)
    ;   events(Events, Open, Due0, Tail0, Due, Tail, Verdicts0)
    ).
