/* Firmware written against the headers of release 0.2.0, whose code printed 0.2.0.txt and saved
 * 0.2.0.tank.estimator.json. None of these files is ever changed. */
#include <math.h>
#include <stdio.h>

#include "cusum_bank.h"
#include "descriptor.h"
#include "ellipsoid.h"
#include "lagged.h"
#include "modelled.h"
#include "nonlinear.h"
#include "tank.h"
#include "tank_table.h"

#define SHOW(value) printf("%.9g\n", (double)(value))
#define REQUIRE(condition) if (!(condition)) return __LINE__

/* Five sensors that each read a wave of this amplitude. */
static void sense(double *y, int k, double amplitude)
{
    for (int i = 0; i < 5; i++) y[i] = amplitude * sin(0.3 * k + i);
}

/* A loop in which u depends on the estimates. */
static int halves(void)
{
    int (*correct)(modelled_state *, const double *, modelled_output *) = modelled_correct;
    int (*predict)(modelled_state *, const double *) = modelled_predict;
    modelled_state state, twin;
    modelled_output out, whole;
    modelled_real y[MODELLED_SIZE_Y], u[MODELLED_SIZE_U] = {0};
    REQUIRE(!MODELLED_FEEDTHROUGH && modelled_init(&state, NULL) == MODELLED_OK);
    REQUIRE(predict(&state, u) == MODELLED_OUT_OF_TURN);
    twin = state;
    for (int k = 0; k < 60; k++) {
        sense(y, k, 100);
        REQUIRE(correct(&state, y, &out) == MODELLED_OK);
        sense(y, k, 1); /* A second call replaces the sample. */
        REQUIRE(correct(&state, y, &out) == MODELLED_OK && state.corrected);
        u[MODELLED_U_U1] = -0.1 * out.x[MODELLED_X_X1];
        REQUIRE(predict(&state, u) == MODELLED_OK);
        REQUIRE(modelled_step(&twin, y, u, &whole) == MODELLED_OK);
        REQUIRE(fabs(whole.x[MODELLED_X_X6] - out.x[MODELLED_X_X6]) < 1e-9);
    }
    SHOW(out.x[MODELLED_X_X6]), SHOW(out.d[MODELLED_D_D1]), SHOW(out.f[MODELLED_F_U2_FAULT]);
    SHOW(out.Pd[0]), SHOW(out.Pf[3]), SHOW(out.statistic), SHOW(out.threshold), SHOW(out.alarm);
    return 0;
}

/* Absolute signals about an operating point, in float32, with an alarm that latches. */
static int tank(void)
{
    tank_state state;
    tank_output out;
    const tank_real x0[] = {4, 2}, at_rest[] = {4, 2}, jumped[] = {4, 3}, u[] = {5};
    REQUIRE(tank_init(&state, x0) == TANK_OK);
    for (int k = 0; k < 100; k++) REQUIRE(tank_step(&state, at_rest, u, &out) == TANK_OK && !out.alarm);
    SHOW(out.x[TANK_X_UPPER]), SHOW(out.x[TANK_X_LOWER]);
    REQUIRE(tank_step(&state, jumped, u, &out) == TANK_OK && out.alarm);
    SHOW(out.x[TANK_X_LOWER]), SHOW(out.statistic);
    for (int k = 0; k < 100; k++) REQUIRE(tank_step(&state, at_rest, u, &out) == TANK_OK && out.alarm);
    tank_reset_alarm(&state);
    REQUIRE(tank_step(&state, at_rest, u, &out) == TANK_OK && !out.alarm);
    SHOW(tank_table_offset_x0[1][0]), SHOW(tank_table_offset_inputs[2][0]);
    SHOW(tank_table_offset_outputs[0][0]), SHOW(tank_table_Dy[0][0]), SHOW(sizeof tank_table_Du);
    return 0;
}

static int cusum(void)
{
    cusum_bank_state state;
    cusum_bank_output out;
    const double x0[CUSUM_BANK_SIZE_X0] = {0}, y[CUSUM_BANK_SIZE_Y] = {0};
    double u[CUSUM_BANK_SIZE_U] = {0};
    int k = 0;
    REQUIRE(cusum_bank_init(&state, x0) == CUSUM_BANK_OK);
    REQUIRE(cusum_bank_step(&state, y, u, &out) == CUSUM_BANK_OK && !out.valid);
    while (k++ < 30) REQUIRE(cusum_bank_step(&state, y, u, &out) == CUSUM_BANK_OK);
    REQUIRE(out.valid && out.decision == CUSUM_BANK_DECISION_HEALTHY);
    u[CUSUM_BANK_U_U2] = 0.5;
    for (k = 0; k < 1000 && !out.alarm; k++) REQUIRE(cusum_bank_step(&state, y, u, &out) == CUSUM_BANK_OK);
    REQUIRE(out.fired[CUSUM_BANK_STATISTIC_R1_IGNORES_U1_FAULT]);
    REQUIRE(out.decision == CUSUM_BANK_DECISION_U2_FAULT);
    SHOW(k), SHOW(out.statistic[0]), SHOW(out.threshold[0]);
    cusum_bank_reset_alarm(&state);
    REQUIRE(state.sums[0] == 0 && state.sums[1] == 0);
    return 0;
}

static int nonlinear(void)
{
    nonlinear_state state;
    nonlinear_output out;
    const double x0[] = {0.1, 0}, u[NONLINEAR_SIZE_U] = {[NONLINEAR_U_TORQUE] = 0.5};
    REQUIRE(nonlinear_init(&state, x0) == NONLINEAR_OK);
    for (int k = 0; k < 50; k++) {
        const double y[] = {0.1 * cos(k * NONLINEAR_DT), -0.1 * sin(k * NONLINEAR_DT)};
        REQUIRE(nonlinear_correct(&state, y, &out) == NONLINEAR_OK);
        REQUIRE(nonlinear_predict(&state, u) == NONLINEAR_OK);
    }
    SHOW(out.x[NONLINEAR_X_ANGLE]), SHOW(out.x[NONLINEAR_X_SPEED]), SHOW(out.d[NONLINEAR_D_D1]);
    SHOW(out.threshold), SHOW(out.alarm);
    return 0;
}

static int lagged(void)
{
    lagged_state state;
    lagged_output out;
    double y[LAGGED_SIZE_Y];
    const double u[LAGGED_SIZE_U] = {1, -1};
    REQUIRE(lagged_init(&state, NULL) == LAGGED_OK);
    for (int k = 0; k < 20; k++) {
        sense(y, k, 1);
        REQUIRE(lagged_step(&state, y, u, &out) == LAGGED_OK);
        REQUIRE(!isnan(out.x[LAGGED_X_X1]) == (k >= LAGGED_DELAY_X));
    }
    SHOW(LAGGED_DELAY_PD), SHOW(out.x[LAGGED_X_X3]), SHOW(out.d[LAGGED_D_D1]), SHOW(out.Pd[0]);
    return 0;
}

static int descriptor(void)
{
    descriptor_state state;
    descriptor_output out;
    double y[DESCRIPTOR_SIZE_Y];
    const double u[DESCRIPTOR_SIZE_U] = {1, -1};
    REQUIRE(descriptor_init(&state, NULL) == DESCRIPTOR_OK);
    for (int k = 0; k < 20; k++) {
        sense(y, k, 1);
        REQUIRE(descriptor_step(&state, y, u, &out) == DESCRIPTOR_OK);
    }
    REQUIRE(fabs(out.residual[DESCRIPTOR_RESIDUAL_CONSTRAINT_1]) < 1e-9);
    SHOW(out.x[DESCRIPTOR_X_X6]), SHOW(out.residual[DESCRIPTOR_RESIDUAL_Y2]);
    return 0;
}

/* Bounds on the unknown input. */
static int ellipsoid(void)
{
    ellipsoid_state state;
    ellipsoid_output out;
    const double y[ELLIPSOID_SIZE_Y] = {0}, u[ELLIPSOID_SIZE_U] = {0};
    REQUIRE(ellipsoid_init(&state, NULL) == ELLIPSOID_OK);
    for (int k = 0; k < 5; k++) {
        REQUIRE(ellipsoid_step(&state, y, u, &out) == ELLIPSOID_OK && out.valid);
        REQUIRE(!isnan(out.d_lower[0]) == (k >= ELLIPSOID_DELAY_D_LOWER));
    }
    SHOW(out.d_lower[ELLIPSOID_D_D1]), SHOW(out.d_upper[ELLIPSOID_D_D1]);
    return 0;
}

int main(void)
{
    int (*const parts[])(void) = {halves, tank, cusum, nonlinear, lagged, descriptor, ellipsoid};
    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
        const int line = parts[i]();
        if (line) return printf("failed at line %d\n", line), 1;
    }
    return nonlinear_self_test() != 0;
}
