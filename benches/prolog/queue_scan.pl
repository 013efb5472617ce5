% A queue never holds the same request twice, by the method of the paper's plain Prolog agent:
% the queue is one list in the database, which a push scans and every event replaces.

:- dynamic queue/1.

start(0) :- assertz(queue([])).

% The state counts the copies beyond the first of each request.
events([], Extra, Extra, []).
events([Event|Events], Extra0, Extra, Verdicts0) :-
    once(retract(queue(Queue0))),
    event(Event, Queue0, Queue, Extra0, Extra1, Verdicts0, Verdicts),
    assertz(queue(Queue)),
    events(Events, Extra1, Extra, Verdicts).

event(push(Place, Request), Queue0, Queue, Extra0, Extra, Verdicts0, Verdicts) :-
    append(Queue0, [Request], Queue),
    ( memberchk(Request, Queue0) -> Extra is Extra0 + 1 ; Extra = Extra0 ),
    ( Extra0 == 0, Extra > 0 -> Verdicts0 = [verdict(Place, violated, null)|Verdicts] ; Verdicts0 = Verdicts ).
event(pop(Place), [Request|Queue], Queue, Extra0, Extra, Verdicts0, Verdicts) :-
    ( Extra0 > 0, memberchk(Request, Queue) -> Extra is Extra0 - 1 ; Extra = Extra0 ),
    ( Extra0 > 0, Extra == 0 -> Verdicts0 = [verdict(Place, restored, null)|Verdicts] ; Verdicts0 = Verdicts ).
