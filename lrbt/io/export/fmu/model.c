/* E x' = A x + B u, y = C x + D u as an FMI 2.0 unit, for model exchange and co-simulation.
 *
 * model.h holds the numbers. Each matrix is a sum of terms, weighted by p = (1, the parameters).
 * For one p and with z = (x, u, u'), the model is z' = M z and y = CD z, so that a step of length h
 * is z <- exp(h M) z. That is exact for inputs that are held or change linearly.
 * This is C99, and needs only the standard library and the three headers of FMI 2.0.
 */

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

#ifndef FMI2_OVERRIDE_FUNCTION_PREFIX /* define this to build a shared library */
#define FMI2_FUNCTION_PREFIX PREFIX
#endif
#include "fmi2Functions.h"

enum {
    SIZE = STATES + 2 * INPUTS,
    /* The first value reference of each kind, in the order of modelDescription.xml. */
    INPUT = 0,
    PARAMETER = INPUT + INPUTS,
    OUTPUT = PARAMETER + PARAMETERS,
    INITIAL = OUTPUT + OUTPUTS,
    STATE = INITIAL + STATES,
    DERIVATIVE = STATE + STATES,
    CONSTANT = DERIVATIVE + STATES,
    END = CONSTANT + CONSTANTS,
    /* The series' terms that give exp(h M) to rounding, if h times A's norm is 2^SHORT or less. */
    SERIES = 11,
    SHORT = -4,
    /* The longest step is 2^LEVELS short steps. */
    LEVELS = 256
};

typedef struct {
    double z[SIZE], initial[STATES], p[1 + PARAMETERS];
    double last_time; /* the stop time with room for rounding, or infinity */
    int started;
    char has_new_slope[INPUTS]; /* whether it was given since the last step */
} Snapshot;

typedef struct {
    Snapshot now;
    double time; /* as the simulator has set it, in model exchange */
    double p[1 + PARAMETERS]; /* the values for which the next three lines hold */
    double AB[STATES][STATES + INPUTS], CD[OUTPUTS][STATES + INPUTS]; /* AB is divided by E */
    double short_step;
    double *levels[LEVELS]; /* exp(2^k short_step M) - I by columns, each made on first use */
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char name[];
} Unit;

#define NOW (((Unit *)c)->now)

static fmi2Status fail(const Unit *unit, const char *message) {
    if (unit->logger)
        unit->logger(unit->environment, unit->name, fmi2Error, "logStatusError", "%s", message);
    return fmi2Error;
}

static fmi2Status check_time(const Unit *unit, double time) {
    return time > unit->now.last_time ? fail(unit, "The step ends after the stop time.") : fmi2OK;
}

/* ---- The mathematics ---- */

/* sum = the terms weighted by p, each with the given number of entries. */
static void combine(double *sum, const double *terms, size_t entries, const double *p) {
    memset(sum, 0, entries * sizeof *sum);
    for (int k = 0; k <= PARAMETERS; k++)
        for (size_t i = 0; i < entries; i++) sum[i] += p[k] * terms[k * entries + i];
}

#if HAS_MASS
static void add_row(double *row, const double *other, double factor, int length) {
    for (int j = 0; j < length; j++) row[j] += factor * other[j];
}

/* AB <- inverse(E) AB, by Gauss-Jordan elimination. Adding the pivot's row stands in for a swap. */
static fmi2Status divide_by_mass(Unit *unit) {
    double (*E)[STATES] = malloc(sizeof E_TERMS[0]), (*AB)[STATES + INPUTS] = unit->AB;
    if (!E) return fail(unit, "There is not enough memory.");
    combine((double *)E, (const double *)E_TERMS, STATES * STATES, unit->now.p);
    for (int k = 0; k < STATES; k++) {
        int pivot = k;
        for (int i = k; i < STATES; i++)
            if (fabs(E[i][k]) > fabs(E[pivot][k])) pivot = i;
        if (pivot != k) {
            double sign = E[k][k] * E[pivot][k] < 0 ? -1 : 1;
            add_row(E[k], E[pivot], sign, STATES);
            add_row(AB[k], AB[pivot], sign, STATES + INPUTS);
        }
        for (int i = 0; i < STATES; i++) {
            double factor = i == k ? 0 : -E[i][k] / E[k][k];
            add_row(E[i], E[k], factor, STATES);
            add_row(AB[i], AB[k], factor, STATES + INPUTS);
        }
    }
    for (int i = 0; i < STATES; i++)
        for (int j = 0; j < STATES + INPUTS; j++) AB[i][j] /= E[i][i];
    free(E);
    return fmi2OK;
}
#else
static fmi2Status divide_by_mass(Unit *unit) { return fmi2OK; }
#endif

/* Forms the matrices anew if a parameter has changed. */
static fmi2Status update(Unit *unit) {
    const double *p = unit->now.p;
    double norm = 0;
    int exponent;
    if (!memcmp(unit->p, p, sizeof unit->p)) return fmi2OK;
    for (int k = 0; k <= PARAMETERS; k++) {
        double low = LOW_HIGH_START[k][0], high = LOW_HIGH_START[k][1], rounding = 1e-12;
        if (!(p[k] >= low - rounding * fabs(low) && p[k] <= high + rounding * fabs(high)))
            return fail(unit, "A parameter is outside the range that the model was reduced for.");
    }
    for (int k = 0; k < LEVELS; k++) free(unit->levels[k]), unit->levels[k] = NULL;
    unit->p[0] = 0; /* no values, until the matrices are whole */
    combine((double *)unit->AB, (const double *)AB_TERMS, STATES * (STATES + INPUTS), p);
    combine((double *)unit->CD, (const double *)CD_TERMS, OUTPUTS * (STATES + INPUTS), p);
    if (divide_by_mass(unit)) return fmi2Error;
    for (int j = 0; j < STATES; j++) {
        double sum = 0;
        for (int i = 0; i < STATES; i++) sum += fabs(unit->AB[i][j]);
        norm = fmax(norm, sum);
    }
    frexp(norm, &exponent);
    unit->short_step = ldexp(1, SHORT - exponent);
    memcpy(unit->p, p, sizeof unit->p);
    return fmi2OK;
}

static double dot(const double *row, const double *z) {
    double sum = 0;
    for (int j = 0; j < STATES + INPUTS; j++) sum += row[j] * z[j];
    return sum;
}

/* change = (exp(h M) - I) z for a short h, by Horner's scheme. */
static void series(const Unit *unit, double h, const double *z, double *change) {
    double sum[SIZE];
    memset(change, 0, sizeof sum);
    for (int k = SERIES; k > 0; k--) {
        for (int i = 0; i < SIZE; i++) sum[i] = z[i] + change[i];
        for (int i = 0; i < STATES; i++) change[i] = h / k * dot(unit->AB[i], sum);
        for (int i = STATES; i < STATES + INPUTS; i++) change[i] = h / k * sum[i + INPUTS];
    }
}

static void multiply(const double *F, const double *z, double *product) {
    memset(product, 0, SIZE * sizeof *product);
    for (int j = 0; j < SIZE; j++)
        for (int i = 0; i < SIZE; i++) product[i] += F[j * SIZE + i] * z[j];
}

/* Squaring the difference from I, as 2 F + F F, keeps slow modes accurate beside fast ones. */
static const double *level(Unit *unit, int k) {
    if (unit->levels[k]) return unit->levels[k];
    const double *half = k ? level(unit, k - 1) : NULL;
    double *F = k && !half ? NULL : malloc(sizeof(double) * SIZE * SIZE);
    for (int j = 0; F && j < SIZE; j++) {
        double *column = F + j * SIZE, z[SIZE] = {0};
        if (half) {
            multiply(half, half + j * SIZE, column);
            for (int i = 0; i < SIZE; i++) column[i] += 2 * half[j * SIZE + i];
        } else {
            z[j] = 1;
            series(unit, unit->short_step, z, column);
        }
    }
    return unit->levels[k] = F;
}

/* A step is the sum of its binary digits, so a new length needs no new exponential. */
static fmi2Status advance(Unit *unit, double h) {
    double *z = unit->now.z, change[SIZE];
    if (update(unit)) return fmi2Error;
    if (!(h >= 0 && h / unit->short_step < ldexp(1, LEVELS)))
        return fail(unit, "The step size is negative or too large.");
    while (h > 0) {
        if (h >= unit->short_step) {
            int k = ilogb(h / unit->short_step);
            const double *F = level(unit, k);
            if (!F) return fail(unit, "There is not enough memory.");
            multiply(F, z, change);
            h -= ldexp(unit->short_step, k);
        } else {
            series(unit, h, z, change);
            h = 0;
        }
        for (int i = 0; i < SIZE; i++) z[i] += change[i];
    }
    for (int i = 0; i < SIZE; i++)
        if (!isfinite(z[i])) return fail(unit, "The state has overflowed, or an input is not finite.");
    return fmi2OK;
}

/* The variable with a reference below END. */
static double variable(const Unit *unit, const Snapshot *at, fmi2ValueReference r) {
    if (r < PARAMETER) return at->z[STATES + r - INPUT];
    if (r < OUTPUT) return at->p[1 + r - PARAMETER];
    if (r < INITIAL) return dot(unit->CD[r - OUTPUT], at->z);
    if (r < STATE) return at->initial[r - INITIAL];
    if (r < DERIVATIVE) return at->z[r - STATE];
    if (r < CONSTANT) return dot(unit->AB[r - DERIVATIVE], at->z);
    return CONSTANT_VALUES[r - CONSTANT];
}

/* Sets a variable, and tells whether that is allowed. An input loses the slope of earlier steps. */
static int assign(Snapshot *at, fmi2ValueReference r, double value) {
    if (r < PARAMETER) {
        at->z[STATES + r - INPUT] = value;
        if (!at->has_new_slope[r - INPUT]) at->z[STATES + INPUTS + r - INPUT] = 0;
    } else if (r < OUTPUT) at->p[1 + r - PARAMETER] = value;
    else if (r >= INITIAL && r < STATE && !at->started) at->z[r - INITIAL] = at->initial[r - INITIAL] = value;
    else if (r >= STATE && r < DERIVATIVE) at->z[r - STATE] = value;
    else return 0;
    return 1;
}

/* ---- The life of a unit ---- */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2Reset(fmi2Component c) {
    memset(&NOW, 0, sizeof NOW);
    NOW.last_time = INFINITY;
    for (int k = 0; k <= PARAMETERS; k++) NOW.p[k] = LOW_HIGH_START[k][2];
    for (int i = 0; i < STATES; i++) assign(&NOW, INITIAL + i, INITIAL_STATE[i]);
    return fmi2OK;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *callbacks, fmi2Boolean visible, fmi2Boolean logging) {
    Unit *unit = name && callbacks ? calloc(1, sizeof(Unit) + strlen(name) + 1) : NULL;
    if (!unit) return NULL;
    strcpy(unit->name, name);
    unit->logger = callbacks->logger;
    unit->environment = callbacks->componentEnvironment;
    if (!guid || strcmp(guid, GUID)) {
        fail(unit, "The GUID is that of another model.");
        free(unit);
        return NULL;
    }
    fmi2Reset(unit);
    return unit;
}

void fmi2FreeInstance(fmi2Component c) {
    for (int k = 0; c && k < LEVELS; k++) free(((Unit *)c)->levels[k]);
    free(c);
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start, fmi2Boolean has_stop, fmi2Real stop) {
    /* A simulator adds up its steps, so the last one ends at the stop time only up to rounding. */
    NOW.last_time = has_stop ? stop + 1e-9 * fabs(stop - start) + 4 * DBL_EPSILON * fabs(stop) : INFINITY;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    NOW.started = 1;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t n, const fmi2String kinds[]) { return fmi2OK; }

/* ---- Variables ---- */

static fmi2Status get(Unit *unit, const Snapshot *at, const fmi2ValueReference r[], size_t n, fmi2Real values[]) {
    for (size_t i = 0; i < n; i++) {
        if (r[i] >= END) return fail(unit, "There is no such variable.");
        if (r[i] >= OUTPUT && update(unit)) return fmi2Error;
        values[i] = variable(unit, at, r[i]);
    }
    return fmi2OK;
}

static fmi2Status set(const Unit *unit, Snapshot *at, const fmi2ValueReference r[], size_t n, const fmi2Real values[]) {
    for (size_t i = 0; i < n; i++)
        if (!assign(at, r[i], values[i]))
            return fail(unit, "Only inputs, states and, before the start, the initial state can be set.");
    return fmi2OK;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference r[], size_t n, fmi2Real values[]) {
    return get(c, &NOW, r, n, values);
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2Real values[]) {
    return set(c, &NOW, r, n, values);
}

/* A model without parameters is linear, so this is its value at the direction. */
fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknown[], size_t unknowns,
                                        const fmi2ValueReference known[], size_t knowns,
                                        const fmi2Real direction[], fmi2Real values[]) {
    Snapshot seed = {0};
    if (PARAMETERS) return fail(c, "A unit with parameters does not offer that function.");
    return set(c, &seed, known, knowns, direction) ? fmi2Error : get(c, &seed, unknown, unknowns, values);
}

#define NONE_OF(function, type) \
    fmi2Status function(fmi2Component c, const fmi2ValueReference r[], size_t n, type values[]) { \
        return n ? fail(c, "All variables are real.") : fmi2OK; \
    }
NONE_OF(fmi2GetInteger, fmi2Integer)
NONE_OF(fmi2GetBoolean, fmi2Boolean)
NONE_OF(fmi2GetString, fmi2String)
NONE_OF(fmi2SetInteger, const fmi2Integer)
NONE_OF(fmi2SetBoolean, const fmi2Boolean)
NONE_OF(fmi2SetString, const fmi2String)

/* ---- Snapshots, with which a simulator takes a step back ---- */

static fmi2Status keep(const Unit *unit, const void *snapshot, fmi2FMUstate *state) {
    if (!*state && !(*state = malloc(sizeof(Snapshot)))) return fail(unit, "There is not enough memory.");
    memcpy(*state, snapshot, sizeof(Snapshot));
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) { return keep(c, &NOW, state); }

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    memcpy(&NOW, state, sizeof NOW);
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    if (state) free(*state), *state = NULL;
    return fmi2OK;
}

/* ---- Model exchange ---- */

static fmi2Status copy_states(const Unit *unit, double *to, const double *from, size_t n) {
    if (n != STATES) return fail(unit, "The number of states is wrong.");
    memcpy(to, from, n * sizeof *to);
    return fmi2OK;
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) { return copy_states(c, NOW.z, x, n); }
fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { return copy_states(c, x, NOW.z, n); }
fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real x[], size_t n) { return copy_states(c, x, NOMINALS, n); }

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t n) {
    double values[STATES];
    if (update(c)) return fmi2Error;
    for (int i = 0; i < STATES; i++) values[i] = variable(c, &NOW, DERIVATIVE + i);
    return copy_states(c, derivatives, values, n);
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *events) {
    memset(events, 0, sizeof *events);
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean final, fmi2Boolean *event, fmi2Boolean *stop) {
    *event = *stop = fmi2False;
    return check_time(c, ((Unit *)c)->time);
}

/* An integrator may try a time beyond the stop time, as long as it completes no step there. */
fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    ((Unit *)c)->time = time;
    return fmi2OK;
}

fmi2Status fmi2EnterEventMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return fmi2OK; }
fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t n) { return fmi2OK; }

/* ---- Co-simulation ---- */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean final) {
    if (check_time(c, time + step)) return fmi2Error;
    memset(NOW.has_new_slope, 0, sizeof NOW.has_new_slope);
    return advance(c, step);
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference r[], size_t n,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    for (size_t i = 0; i < n; i++) {
        int is_slope = r[i] < PARAMETER && orders[i] == 1;
        if (r[i] >= OUTPUT || (!is_slope && values[i] != 0))
            return fail(c, "Only the first derivative of an input can be set, and none of a parameter.");
        if (!is_slope) continue;
        NOW.z[STATES + INPUTS + r[i] - INPUT] = values[i];
        NOW.has_new_slope[r[i] - INPUT] = 1;
    }
    return fmi2OK;
}

/* ---- What modelDescription.xml does not offer ---- */

#define NOT_OFFERED { return fail(c, "This unit does not offer that function."); }
fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *n) NOT_OFFERED
fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t n) NOT_OFFERED
fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t n, fmi2FMUstate *state) NOT_OFFERED
fmi2Status fmi2CancelStep(fmi2Component c) NOT_OFFERED
fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference r[], size_t n,
                                        const fmi2Integer orders[], fmi2Real values[]) NOT_OFFERED

/* The standard's answer for a status that is not available. Steps never end early. */
#define NO_STATUS(function, type) \
    fmi2Status function(fmi2Component c, const fmi2StatusKind kind, type *value) { return fmi2Discard; }
NO_STATUS(fmi2GetStatus, fmi2Status)
NO_STATUS(fmi2GetRealStatus, fmi2Real)
NO_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_STATUS(fmi2GetBooleanStatus, fmi2Boolean)
NO_STATUS(fmi2GetStringStatus, fmi2String)
