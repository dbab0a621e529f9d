/* An FMU for co-simulation, of FMI 2 or 3: two units with droop on one bus, with powers in W.
 *
 *     M·dΔf/dt = ΣP − load
 *     T·dP/dt = P_set − D·Δf − P
 *
 * It returns an error for any call that the standard's state machine forbids. It is built with
 *     SOLVER        EXACT: T is 0, and each step is solved exactly. Otherwise T is 0.2 s, and
 *                   EULER: one Euler step for each doStep, as OpenModelica's default export takes
 *                   OWN_STEP: one step of STEP for each doStep, as Simulink's FMI Kit may take
 *                   FIXED: as many steps of STEP as fit, with the outputs held in between
 *     PLACEHOLDERS  if it is defined, the frequency and the power that it gives until its first step
 */
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdlib.h>

/* The value references. In FMI 3, one more by ARRAY is the array of that variable and the next. */
enum { F, P1, P2, PREF1, PREF2, LOAD, FAULT, M, D1, D2, OMEGA, UNITS, COUNT, ARRAY = 100 };
enum { OK = 0, ERROR = 3 };
enum { EXACT, EULER, OWN_STEP, FIXED };
enum { NO_FAULT, RETURNS_ERROR, GIVES_NAN, HANGS, CRASHES, TERMINATES };
enum { INSTANTIATED, CONFIGURING, INITIALISING, STEPPED, SET_SINCE_STEP, TERMINATED };
static const double GOVERNOR_S = 0.2;

typedef struct {
    double x[COUNT], time, solved_time, last_length;
    int state;
} Fmu;

static void *instantiate(void) {
    Fmu *fmu = calloc(1, sizeof(Fmu));
    double *x = fmu->x;
    x[F] = 50;
    x[P1] = x[PREF1] = x[P2] = x[PREF2] = 45e3;
    x[LOAD] = 90e3;
    x[M] = 30e3, x[D1] = 160e3, x[D2] = 80e3;
    return fmu;
}

static int move(Fmu *fmu, int from, int to) {
    if (fmu->state != from) return ERROR;
    fmu->state = to;
    return OK;
}

static void solve_exactly(double *x, double length) {
    double final = (x[PREF1] + x[PREF2] - x[LOAD]) / (x[D1] + x[D2]);
    double deviation = final + (x[F] - 50 - final) * exp(-length * (x[D1] + x[D2]) / x[M]);
    x[F] = 50 + deviation;
    x[P1] = x[PREF1] - x[D1] * deviation;
    x[P2] = x[PREF2] - x[D2] * deviation;
}

static void euler(double *x, double length) {
    double deviation = x[F] - 50;
    x[F] += length * (x[P1] + x[P2] - x[LOAD]) / x[M];
    x[P1] += length * (x[PREF1] - x[D1] * deviation - x[P1]) / GOVERNOR_S;
    x[P2] += length * (x[PREF2] - x[D2] * deviation - x[P2]) / GOVERNOR_S;
}

static int step(Fmu *fmu, double from, double length) {
    double *x = fmu->x;
    if (fmu->state != STEPPED && fmu->state != SET_SINCE_STEP) return ERROR;
    if (fabs(from - fmu->time) > 1e-9 || length <= 0) return ERROR;
    if (!VARIABLE_STEP && fmu->time && length != fmu->last_length) return ERROR;
    fmu->state = STEPPED;
    fmu->time = from + length;
    fmu->last_length = length;
    if (SOLVER == EXACT) solve_exactly(x, length);
    if (SOLVER == EULER) euler(x, length);
    if (SOLVER == OWN_STEP) euler(x, STEP);
    for (; SOLVER == FIXED && fmu->solved_time + STEP < fmu->time + 1e-9; fmu->solved_time += STEP)
        for (int i = 0; i < 1000; i++) euler(x, STEP / 1000);
    if (fmu->time < 0.51) return OK;
    if (x[FAULT] == GIVES_NAN) x[P2] = NAN;
    if (x[FAULT] == CRASHES) abort();
    for (volatile bool hangs = x[FAULT] == HANGS; hangs;) {}
    return x[FAULT] == RETURNS_ERROR ? ERROR : OK;
}

static double value(Fmu *fmu, unsigned variable) {
#ifdef PLACEHOLDERS
    static const double placeholders[] = {PLACEHOLDERS};
    if (!fmu->time && variable <= P2) return placeholders[variable != F];
#endif
    return variable == OMEGA ? 2 * M_PI * fmu->x[F] : fmu->x[variable];
}

static bool may_set(Fmu *fmu, unsigned variable) {
    bool is_input = PREF1 <= variable && variable <= LOAD;
    bool is_parameter = FAULT <= variable && variable <= D2;
    switch (fmu->state) {
        case INSTANTIATED: return is_parameter || (is_input && FMI == 3);
        case CONFIGURING: return variable == UNITS;
        case INITIALISING: return is_parameter || is_input;
        case TERMINATED: return false;
        default: return is_input;
    }
}

static int get(Fmu *fmu, const unsigned *references, size_t count, double *values, size_t room) {
    if (fmu->state != STEPPED) return ERROR;
    for (size_t i = 0; i < count; i++)
        for (unsigned k = 0; k <= references[i] / ARRAY; k++) {
            if (!room--) return ERROR;
            *values++ = value(fmu, references[i] % ARRAY + k);
        }
    return room ? ERROR : OK;
}

static int set(Fmu *fmu, const unsigned *references, size_t count, double *values, size_t left) {
    for (size_t i = 0; i < count; i++)
        for (unsigned k = 0; k <= references[i] / ARRAY; k++) {
            if (!left-- || !may_set(fmu, references[i] % ARRAY + k)) return ERROR;
            fmu->x[references[i] % ARRAY + k] = *values++;
        }
    if (fmu->state == STEPPED) fmu->state = SET_SINCE_STEP;
    return left ? ERROR : OK;
}

static int terminate(Fmu *fmu) {
    return move(fmu, fmu->state == STEPPED ? STEPPED : SET_SINCE_STEP, TERMINATED);
}

/* The linker makes this every other function of the standard. */
int unsupported() { return ERROR; }

#if FMI == 2
void *fmi2Instantiate() { return instantiate(); }
int fmi2SetupExperiment(Fmu *fmu) { return move(fmu, INSTANTIATED, INSTANTIATED); }
int fmi2EnterInitializationMode(Fmu *fmu) { return move(fmu, INSTANTIATED, INITIALISING); }
int fmi2ExitInitializationMode(Fmu *fmu) { return move(fmu, INITIALISING, STEPPED); }
int fmi2Terminate(Fmu *fmu) { return terminate(fmu); }
int fmi2GetReal(Fmu *fmu, unsigned *r, size_t n, double *v) { return get(fmu, r, n, v, n); }
int fmi2SetReal(Fmu *fmu, unsigned *r, size_t n, double *v) { return set(fmu, r, n, v, n); }
int fmi2DoStep(Fmu *fmu, double from, double length) { return step(fmu, from, length); }
#else
void *fmi3InstantiateCoSimulation() { return instantiate(); }
int fmi3EnterConfigurationMode(Fmu *fmu) { return move(fmu, INSTANTIATED, CONFIGURING); }
int fmi3ExitConfigurationMode(Fmu *fmu) { return move(fmu, CONFIGURING, INSTANTIATED); }
int fmi3EnterInitializationMode(Fmu *fmu) { return move(fmu, INSTANTIATED, INITIALISING); }
int fmi3ExitInitializationMode(Fmu *fmu) { return move(fmu, INITIALISING, STEPPED); }
int fmi3Terminate(Fmu *fmu) { return terminate(fmu); }
int fmi3GetFloat64(Fmu *fmu, unsigned *r, size_t n, double *v, size_t m) {
    return get(fmu, r, n, v, m);
}
int fmi3SetFloat64(Fmu *fmu, unsigned *r, size_t n, double *v, size_t m) {
    return set(fmu, r, n, v, m);
}
int fmi3SetUInt64(Fmu *fmu, unsigned *r) { return may_set(fmu, *r) ? OK : ERROR; }
int fmi3DoStep(Fmu *fmu, double from, double length, bool no_rollback, bool *event, bool *ends) {
    *ends = fmu->x[FAULT] == TERMINATES && from > 0.51;
    return step(fmu, from, length);
}
#endif
