% Runs a monitor, which defines start(-State) and events(+Events, +State0, -State, -Verdicts).
% Reads one list of events at a time, and answers with a line of JSON: the seconds taken, and the verdicts.

serve :-
    % Room to spare makes garbage collections rare.
    set_prolog_stack(global, min_free(1_000_000)),
    prompt(_, ''),
    start(State),
    serve(State).

serve(State0) :-
    read(Events),
    (   Events == end_of_file
    ->  true
    ;   get_time(Start),
        once(events(Events, State0, State, Verdicts)),
        get_time(End),
        Seconds is End - Start,
        format("[~9f,[", [Seconds]),
        write_verdicts(Verdicts, ''),
        format("]]~n"),
        flush_output,
        serve(State)
    ).

write_verdicts([], _).
write_verdicts([verdict(Place, Kind, Key)|Verdicts], Separator) :-
    format('~w[~d,"~w",~w]', [Separator, Place, Kind, Key]),
    write_verdicts(Verdicts, ',').
