-- What users query is in ../views; what each column means is in ../comments.
-- No table has a key: DuckDB 1.0 cannot open a file with an index that a later version wrote, and
-- one on the large tables would add a third to the file. The writer stores each block once, in one
-- transaction with its row in store.blocks.

CREATE SCHEMA store;

CREATE TABLE store.migrations (version INTEGER NOT NULL, applied_at TIMESTAMP NOT NULL);

CREATE SEQUENCE store.run_ids;

CREATE TABLE store.runs (
    run_id INTEGER NOT NULL,
    study VARCHAR NOT NULL,
    title VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    seed BIGINT NOT NULL,
    replicates INTEGER NOT NULL,
    years INTEGER NOT NULL,
    keep VARCHAR NOT NULL,
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP,
    error VARCHAR,
    config VARCHAR NOT NULL,
    versions VARCHAR NOT NULL
);

CREATE TABLE store.cases (
    run_id INTEGER NOT NULL,
    case_id INTEGER NOT NULL,
    stock VARCHAR NOT NULL,
    scenario VARCHAR NOT NULL,
    strategy VARCHAR NOT NULL,
    reference_quantity VARCHAR,
    target_t DOUBLE,
    limit_t DOUBLE,
    error VARCHAR
);

CREATE TABLE store.parameters (
    run_id INTEGER NOT NULL,
    case_id INTEGER NOT NULL,
    name VARCHAR NOT NULL,
    written VARCHAR NOT NULL,
    value DOUBLE,
    unit VARCHAR,
    tag VARCHAR,
    source VARCHAR
);

CREATE TABLE store.cells (
    run_id INTEGER NOT NULL,
    case_id INTEGER NOT NULL,
    cell INTEGER NOT NULL,
    sex VARCHAR NOT NULL,
    maturity VARCHAR NOT NULL,
    shell VARCHAR NOT NULL,
    lower_mm DOUBLE NOT NULL,
    upper_mm DOUBLE NOT NULL,
    weight_t DOUBLE NOT NULL
);

CREATE TABLE store.blocks (
    run_id INTEGER NOT NULL,
    case_id INTEGER NOT NULL,
    block INTEGER NOT NULL,
    replicates INTEGER NOT NULL,
    other_names VARCHAR[] NOT NULL
);

CREATE TABLE store.years (
    run_id INTEGER NOT NULL,
    case_id INTEGER NOT NULL,
    block INTEGER NOT NULL,
    replicate INTEGER NOT NULL,
    year INTEGER NOT NULL,
    quota_t DOUBLE,
    catch_t DOUBLE,
    shortfall_t DOUBLE,
    closed BOOLEAN,
    rebuilt BOOLEAN,
    spawning_biomass_t DOUBLE,
    mature_biomass_t DOUBLE,
    legal_biomass_t DOUBLE,
    legal_males DOUBLE,
    abundance DOUBLE,
    recruits DOUBLE,
    catch_crabs DOUBLE,
    natural_deaths DOUBLE,
    handling_deaths DOUBLE,
    bycatch_deaths DOUBLE,
    discards DOUBLE,
    estimated_spawning_biomass_t DOUBLE,
    estimated_mature_biomass_t DOUBLE,
    estimated_legal_biomass_t DOUBLE,
    estimated_legal_males DOUBLE,
    estimated_rebuilt BOOLEAN,
    other_values DOUBLE[]
);

CREATE TABLE store.numbers (
    run_id INTEGER NOT NULL,
    case_id INTEGER NOT NULL,
    replicate INTEGER NOT NULL,
    year INTEGER NOT NULL,
    crabs DOUBLE[] NOT NULL
);

CREATE TABLE store.replicate_summaries (
    run_id INTEGER NOT NULL,
    case_id INTEGER NOT NULL,
    replicate INTEGER NOT NULL,
    horizon_years INTEGER NOT NULL,
    mean_catch_t DOUBLE,
    sd_catch_t DOUBLE,
    mean_spawning_biomass_t DOUBLE,
    sd_spawning_biomass_t DOUBLE,
    final_spawning_biomass_t DOUBLE,
    mean_mature_biomass_t DOUBLE,
    catch_change_t DOUBLE,
    mean_discards DOUBLE,
    fits_tried INTEGER,
    fits_failed INTEGER,
    closure_rate DOUBLE,
    final_closed BOOLEAN,
    closed_spells INTEGER,
    shortest_closed_spell_years INTEGER,
    longest_closed_spell_years INTEGER,
    open_spells INTEGER,
    shortest_open_spell_years INTEGER,
    longest_open_spell_years INTEGER,
    risk_below_target DOUBLE,
    risk_below_limit DOUBLE,
    biomass_to_target DOUBLE,
    rebuilt BOOLEAN
);

CREATE TABLE store.year_summaries (
    run_id INTEGER NOT NULL,
    case_id INTEGER NOT NULL,
    block INTEGER NOT NULL,
    year INTEGER NOT NULL,
    replicates INTEGER NOT NULL,
    closure_rate DOUBLE,
    mean_catch_t DOUBLE,
    mean_spawning_biomass_t DOUBLE,
    rebuilt_replicates INTEGER
);
