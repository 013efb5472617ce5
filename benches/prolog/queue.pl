% A queue never holds the same request twice.
% The queue is a difference list. A trie counts the copies of each request, and Extra those beyond the first.

start(state(Copies, Queue, Queue, 0)) :- trie_new(Copies).

events(Events, state(Copies, Queue, Tail, Extra), State, Verdicts) :-
    events(Events, Copies, Queue, Tail, Extra, State, Verdicts).

events([], Copies, Queue, Tail, Extra, state(Copies, Queue, Tail, Extra), []).
events([Event|Events], Copies, Queue0, Tail0, Extra0, State, Verdicts0) :-
    (   Event = push(Place, Request)
    ->  Tail0 = [Request|Tail],
        (   trie_lookup(Copies, Request, Count0)
        ->  Count is Count0 + 1,
            trie_update(Copies, Request, Count),
            Extra is Extra0 + 1,
            ( Extra0 == 0 -> Verdicts0 = [verdict(Place, violated, null)|Verdicts] ; Verdicts0 = Verdicts )
        ;   trie_insert(Copies, Request, 1),
            Extra = Extra0, Verdicts0 = Verdicts
        ),
        events(Events, Copies, Queue0, Tail, Extra, State, Verdicts)
    ;   Event = pop(Place), nonvar(Queue0)
    ->  Queue0 = [Request|Queue],
        trie_delete(Copies, Request, Count0),
        (   Count0 == 1
        ->  Extra = Extra0, Verdicts0 = Verdicts
        ;   Count is Count0 - 1,
            trie_insert(Copies, Request, Count),
            Extra is Extra0 - 1,
            ( Extra == 0 -> Verdicts0 = [verdict(Place, restored, null)|Verdicts] ; Verdicts0 = Verdicts )
        ),
        events(Events, Copies, Queue, Tail0, Extra, State, Verdicts)
    ;   events(Events, Copies, Queue0, Tail0, Extra0, State, Verdicts0)
    ).
