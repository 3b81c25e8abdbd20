-- A fit is written whole, in one transaction, once it is finished.

CREATE SEQUENCE store.fit_ids;

CREATE TABLE store.fits (
    fit_id INTEGER NOT NULL,
    stock VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    scenario VARCHAR,
    status VARCHAR NOT NULL,
    first_year INTEGER NOT NULL,
    last_year INTEGER NOT NULL,
    recruit_lag_years INTEGER,
    bootstrap_draws INTEGER NOT NULL,
    seed BIGINT NOT NULL,
    fitted_at TIMESTAMP NOT NULL,
    stock_file VARCHAR NOT NULL,
    fitted_stock_file VARCHAR,
    versions VARCHAR NOT NULL
);

CREATE TABLE store.fit_parts (
    fit_id INTEGER NOT NULL,
    part VARCHAR NOT NULL,
    sum_of_squares DOUBLE NOT NULL,
    observations INTEGER NOT NULL,
    free_parameters INTEGER NOT NULL,
    converged BOOLEAN NOT NULL,
    starts INTEGER NOT NULL,
    starts_at_best INTEGER NOT NULL
);

CREATE TABLE store.fit_messages (
    fit_id INTEGER NOT NULL,
    severity VARCHAR NOT NULL,
    message VARCHAR NOT NULL
);

CREATE TABLE store.fit_parameters (
    fit_id INTEGER NOT NULL,
    part VARCHAR NOT NULL,
    parameter VARCHAR NOT NULL,
    estimate DOUBLE NOT NULL,
    se DOUBLE,
    lower DOUBLE,
    upper DOUBLE,
    unit VARCHAR NOT NULL,
    state VARCHAR NOT NULL
);

CREATE TABLE store.fit_correlations (
    fit_id INTEGER NOT NULL,
    part VARCHAR NOT NULL,
    parameter VARCHAR NOT NULL,
    other_part VARCHAR NOT NULL,
    other_parameter VARCHAR NOT NULL,
    correlation DOUBLE NOT NULL
);

CREATE TABLE store.fit_quantities (
    fit_id INTEGER NOT NULL,
    quantity VARCHAR NOT NULL,
    year INTEGER NOT NULL,
    estimate DOUBLE,
    se DOUBLE,
    lower DOUBLE,
    upper DOUBLE
);

CREATE TABLE store.fit_residuals (
    fit_id INTEGER NOT NULL,
    part VARCHAR NOT NULL,
    year INTEGER NOT NULL,
    sex VARCHAR NOT NULL,
    maturity VARCHAR NOT NULL,
    shell VARCHAR NOT NULL,
    lower_mm DOUBLE,
    upper_mm DOUBLE,
    observed DOUBLE,
    fitted DOUBLE,
    residual DOUBLE
);

CREATE TABLE store.fit_retrospectives (
    fit_id INTEGER NOT NULL,
    terminal_year INTEGER NOT NULL,
    converged BOOLEAN NOT NULL,
    quota_t DOUBLE,
    quantity VARCHAR NOT NULL,
    year INTEGER NOT NULL,
    estimate DOUBLE
);

CREATE TABLE store.fit_profiles (
    fit_id INTEGER NOT NULL,
    profiled VARCHAR NOT NULL,
    profiled_value DOUBLE NOT NULL,
    part VARCHAR NOT NULL,
    sum_of_squares DOUBLE NOT NULL,
    converged BOOLEAN NOT NULL,
    parameter VARCHAR NOT NULL,
    estimate DOUBLE NOT NULL
);
