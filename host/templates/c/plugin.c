/* A Scruple plugin. `scruple plugin build` makes plugin.wasm from the C files of this folder. */
#include <stdlib.h>

#include "scruple.h"

static double threshold;

static const char *configure(const char *settings) {
    const char *field = scruple_json_field(settings, "threshold");
    char *end = NULL;
    if (field) threshold = strtod(field, &end);
    return end == field ? "bad settings: `threshold` must be a number" : NULL;
}

static const char *over(const scruple_value *in) {
    if (in[0].kind != SCRUPLE_INTEGER && in[0].kind != SCRUPLE_REAL) return "expected a number";
    bool holds = (in[0].kind == SCRUPLE_REAL ? in[0].real : (double)in[0].integer) > threshold;
    scruple_holds(holds, holds ? "it is over the threshold" : NULL);
    return NULL;
}

static const char *left(const scruple_value *in) {
    scruple_rows stock;
    const char *error = scruple_facts("stock", SCRUPLE_ROW(in[0], scruple_any()), &stock);
    for (size_t i = 0; i < stock.count; i++) scruple_yield(SCRUPLE_ROW(stock.rows[i].values[1]));
    return error;
}

static const char *restock(const scruple_value *in) {
    scruple_act("order", SCRUPLE_ROW(in[0], scruple_integer(10)));
    return NULL;
}

/* Each function's kind, name, body, numbers of inputs and outputs, and description. */
SCRUPLE_PLUGIN(configure,
    {SCRUPLE_PREDICATE, "over", over, 1, 0, "Whether a number is over the threshold."},
    {SCRUPLE_EVALUATOR, "left", left, 1, 1, "How much of an item is in stock."},
    {SCRUPLE_REPAIR, "restock", restock, 1, 0, "Orders more of an item."});
