-- Gaugeline's tables and views. It is safe to run this again.
BEGIN;
DO $$ BEGIN PERFORM pg_advisory_xact_lock(1197569383); END $$;
CREATE SCHEMA IF NOT EXISTS gaugeline;

-- A restored journal goes on under a new identity. Its records before first_id are its parent's.
CREATE TABLE IF NOT EXISTS gaugeline.journals (
    journal text PRIMARY KEY,
    parent text,
    first_id bigint NOT NULL,
    registered timestamptz NOT NULL DEFAULT now()
);

-- The body is text, because the hash is of its very bytes.
CREATE TABLE IF NOT EXISTS gaugeline.records (
    journal text,
    id bigint,
    station text NOT NULL,
    kind text NOT NULL,
    seq bigint NOT NULL,
    time timestamptz NOT NULL,
    key text,
    body text NOT NULL,
    hash bytea NOT NULL,
    PRIMARY KEY (journal, id)
);
CREATE INDEX IF NOT EXISTS by_part ON gaugeline.records (key) WHERE kind = 'verdict';
CREATE INDEX IF NOT EXISTS by_time ON gaugeline.records (kind, time);
CREATE INDEX IF NOT EXISTS with_doubts ON gaugeline.records (journal)
    WHERE kind IN ('alarm', 'calibration') AND (strpos(body, '"doubted":') > 0 OR strpos(body, '"suspects":') > 0);

-- jsonb cannot hold a NUL, which a gauge may send. A text with E means the same under any standard_conforming_strings.
CREATE OR REPLACE FUNCTION gaugeline.parsed(body text) RETURNS jsonb LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
    SELECT CASE WHEN strpos(body, E'\\u0000') = 0 THEN body
        ELSE replace(replace(body, E'\\\\', E'\\u005c'), E'\\u0000', E'\\ufffd') END::jsonb
$$;

-- Each alarm and each calibration that has put verdicts in doubt.
CREATE OR REPLACE VIEW gaugeline.doubts AS
SELECT r.station, r.journal, r.time, f.*
FROM gaugeline.records r,
    jsonb_to_record(gaugeline.parsed(r.body)) AS b(kind text, subject text, doubted jsonb, verdicts jsonb,
        suspects integer, suspect_verdicts jsonb, since bigint, after_verdict bigint, moved float8, unit text),
    LATERAL (
        SELECT b.kind,
            CASE b.kind
                WHEN 'stuck' THEN format('%s was stuck', b.subject)
                WHEN 'check' THEN format('the check %s failed', b.subject)
                WHEN 'noise' THEN format('%s was noisier than declared', b.subject)
                WHEN 'risk' THEN format('the risk of a wrong accept for %s was above the plan', b.subject)
                ELSE format('the alarm %s was raised for %s', b.kind, b.subject)
            END AS cause,
            (b.doubted->>0)::bigint AS first_seq, (b.doubted->>1)::bigint AS last_seq, b.verdicts
        WHERE b.doubted IS NOT NULL
        UNION ALL
        SELECT 'moved', rtrim(format('%s moved by %s %s', r.key, to_char(b.moved, '9.9EEEE')::float8, b.unit)),
            coalesce((
                SELECT (gaugeline.parsed(e.body)->>'after_verdict')::bigint FROM gaugeline.records e
                WHERE e.kind = 'calibration' AND e.time <= r.time AND e.station = r.station AND e.seq = b.since
                ORDER BY e.time DESC LIMIT 1
            ) + 1, (b.suspect_verdicts->0->>0)::bigint),
            b.after_verdict, b.suspect_verdicts
        WHERE b.suspects > 0
    ) f
WHERE r.kind IN ('alarm', 'calibration') AND (strpos(r.body, '"doubted":') > 0 OR strpos(r.body, '"suspects":') > 0);

-- Each seq that a doubt reaches, also among the verdicts that a restored journal has from its parents.
-- As a view, its size would be overestimated so far that PostgreSQL spends seconds on compiling every query.
-- It runs with its owner's rights, as a view does.
CREATE OR REPLACE FUNCTION gaugeline.reached()
RETURNS TABLE (journal text, seq bigint, cause text, if_accepted boolean, if_rejected boolean)
LANGUAGE sql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    WITH RECURSIVE lineage(journal, holder, until_seq) AS (
        SELECT journal, journal, NULL::bigint FROM gaugeline.journals
        UNION
        SELECT l.journal, j.parent, least(l.until_seq, (
            SELECT seq FROM gaugeline.records
            WHERE journal = j.parent AND kind = 'verdict' AND id < j.first_id ORDER BY id DESC LIMIT 1
        ))
        FROM lineage l JOIN gaugeline.journals j ON j.journal = l.holder WHERE j.parent IS NOT NULL
    )
    SELECT l.holder AS journal, s.seq, d.cause, true AS if_accepted,
        d.kind <> 'moved' OR d.verdicts IS NOT NULL AS if_rejected
    FROM gaugeline.doubts d JOIN lineage l USING (journal),
        jsonb_array_elements(coalesce(d.verdicts, jsonb_build_array(jsonb_build_array(first_seq, last_seq)))) AS run,
        generate_series((run->>0)::bigint, least((run->>1)::bigint, l.until_seq)) AS s(seq)
    UNION ALL
    SELECT d.journal, generate_series(first_seq, last_seq), d.cause, false, false
    FROM gaugeline.doubts d WHERE d.kind = 'moved'
$$;

-- For the views below: the causes of doubt for each seq, if it is an accept, a reject, or the source of a formula.
CREATE OR REPLACE VIEW gaugeline.causes AS
SELECT journal, seq,
    string_agg(DISTINCT cause, '; ') FILTER (WHERE if_accepted) AS if_accepted,
    string_agg(DISTINCT cause, '; ') FILTER (WHERE if_rejected) AS if_rejected,
    string_agg(DISTINCT cause, '; ') AS if_a_source
FROM gaugeline.reached() GROUP BY journal, seq;

CREATE OR REPLACE VIEW gaugeline.verdicts AS
SELECT r.station, r.journal, r.seq, r.time, r.key AS part, v.recipe, v.verdict, v.reason, v.fault, v.attempt, v.class, v.tags,
    CASE v.verdict
        WHEN 'accept' THEN coalesce(own.if_accepted, earlier.if_a_source)
        WHEN 'reject' THEN coalesce(own.if_rejected, earlier.if_a_source)
    END AS doubt
FROM gaugeline.records r
    CROSS JOIN jsonb_to_record(gaugeline.parsed(r.body)) AS v(recipe text, verdict text, reason text, fault text,
        attempt integer, class text, tags jsonb, characteristics jsonb)
    LEFT JOIN gaugeline.causes own ON own.journal = r.journal AND own.seq = r.seq
    LEFT JOIN gaugeline.causes earlier ON earlier.journal = r.journal
        AND earlier.seq = jsonb_path_query_first(v.characteristics, '$[*].sources[*].seq')::bigint
WHERE r.kind = 'verdict';

CREATE OR REPLACE VIEW gaugeline.results AS
SELECT r.station, r.journal, r.seq, r.time, r.key AS part, v.recipe, v.verdict AS part_verdict, v.tags,
    c.name AS characteristic, c.verdict, c.value, c.unit, c.uncertainty, c.lower, c.upper, c.class,
    jsonb_array_length(c.raw) AS readings, c.calibration, c.sources,
    CASE v.verdict
        WHEN 'accept' THEN coalesce(own.if_accepted, earlier.if_a_source)
        WHEN 'reject' THEN coalesce(own.if_rejected, earlier.if_a_source)
    END AS doubt
FROM gaugeline.records r
    CROSS JOIN jsonb_to_record(gaugeline.parsed(r.body)) AS v(recipe text, verdict text, tags jsonb, characteristics jsonb)
    CROSS JOIN jsonb_to_recordset(v.characteristics) AS c(name text, verdict text, value float8, unit text,
        uncertainty float8, lower float8, upper float8, class text, raw jsonb, calibration bigint, sources jsonb)
    LEFT JOIN gaugeline.causes own ON own.journal = r.journal AND own.seq = r.seq
    LEFT JOIN gaugeline.causes earlier ON earlier.journal = r.journal
        AND earlier.seq = jsonb_path_query_first(v.characteristics, '$[*].sources[*].seq')::bigint
WHERE r.kind = 'verdict';

CREATE OR REPLACE VIEW gaugeline.calibrations AS
SELECT r.station, r.journal, r.seq, r.time, r.key AS channel,
    c.method, c.accepted, c.reason, c.gain, c."offset", c.unit, c.moved, c.suspects, c.standards
FROM gaugeline.records r,
    jsonb_to_record(gaugeline.parsed(r.body)) AS c(method text, accepted boolean, reason text, gain float8,
        "offset" float8, unit text, moved float8, suspects integer, standards jsonb)
WHERE r.kind = 'calibration';
COMMIT;
