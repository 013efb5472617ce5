/* The conformance plugin in C: the project of `scruple plugin new`, less its list, as starter.h, and these functions. */
#include <stdio.h>

#include "starter.h"

static const char *fails(const scruple_value *in) {
    if (!strcmp(in[0].text.bytes, "error")) return "asked to fail";
    if (!strcmp(in[0].text.bytes, "crash")) abort();
    scruple_holds(false, NULL);
    return NULL;
}

static const char *says(const scruple_value *in) {
    scruple_log(in[0].text.bytes);
    printf("%zu bytes\n", in[0].text.length);
    scruple_holds(true, NULL);
    return NULL;
}

static const char *echo(const scruple_value *in) {
    scruple_yield(SCRUPLE_ROW(in[0]));
    return NULL;
}

static const char *successor(const scruple_value *in) {
    if (in[0].integer == INT64_MAX) return "that is not a 64-bit integer";
    scruple_yield(SCRUPLE_ROW(scruple_integer(in[0].integer + 1)));
    return NULL;
}

static const char *later(const scruple_value *in) {
    scruple_yield(SCRUPLE_ROW(scruple_time(in[0].nanos + in[1].nanos), scruple_duration(-in[1].nanos)));
    return NULL;
}

static const char *divisors(const scruple_value *in) {
    for (int64_t a = 2, n = in[0].integer; a < n; a++) {
        if (n % a == 0) scruple_yield(SCRUPLE_ROW(scruple_integer(a), scruple_integer(n / a)));
    }
    return NULL;
}

static const char *lookup(const scruple_value *in) {
    scruple_rows found;
    const char *error = scruple_facts(in[0].text.bytes, SCRUPLE_ROW(in[1], scruple_any()), &found);
    for (size_t i = 0; i < found.count; i++) scruple_yield(SCRUPLE_ROW(found.rows[i].values[1]));
    return error;
}

static const char *recent(const scruple_value *in) {
    scruple_occurrences pings;
    const char *error = scruple_past("ping", SCRUPLE_ROW(scruple_any()), (uint32_t)in[0].integer, &pings);
    for (size_t i = 0; i < pings.count; i++) {
        scruple_yield(SCRUPLE_ROW(pings.occurrences[i].args.values[0], scruple_time(pings.occurrences[i].at)));
    }
    return error;
}

static const char *ration(const scruple_value *in) {
    scruple_retract("stock", SCRUPLE_ROW(in[0], scruple_any()));
    scruple_assert("ordered", SCRUPLE_ROW(in[0]));
    scruple_block_for("take", SCRUPLE_ROW(in[0]), in[1].nanos);
    scruple_block("sell", SCRUPLE_ROW(scruple_any()));
    return NULL;
}

SCRUPLE_PLUGIN(configure,
    {SCRUPLE_PREDICATE, "over", over, 1, 0, "Whether a number is over the threshold."},
    {SCRUPLE_EVALUATOR, "left", left, 1, 1, NULL},
    {SCRUPLE_REPAIR, "restock", restock, 1, 0, NULL},
    {SCRUPLE_PREDICATE, "fails", fails, 1, 0, NULL},
    {SCRUPLE_PREDICATE, "says", says, 1, 0, NULL},
    {SCRUPLE_EVALUATOR, "echo", echo, 1, 1, NULL},
    {SCRUPLE_EVALUATOR, "successor", successor, 1, 1, NULL},
    {SCRUPLE_EVALUATOR, "later", later, 2, 2, NULL},
    {SCRUPLE_EVALUATOR, "divisors", divisors, 1, 2, NULL},
    {SCRUPLE_EVALUATOR, "lookup", lookup, 2, 1, NULL},
    {SCRUPLE_EVALUATOR, "recent", recent, 1, 2, NULL},
    {SCRUPLE_REPAIR, "ration", ration, 2, 0, NULL});
